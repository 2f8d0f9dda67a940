"""Moving all slices off a provider."""

import pytest

from railslice.slices.observers import evacuation
from tests.support.checks import (
    admitted,
    as_client,
    begun,
    client_tokens,
    configure,
    listed,
    problem,
    provider,
    providers_of,
    read,
    register,
    reservation_ids,
    settles,
)
from tests.support.scripted import Pause, Provisioning
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

ROUTE = "/v1/providers/core-0/evacuation"


@pytest.fixture
def server(orchestrate):
    return orchestrate("ran-0", "core-0")


def ended(server):
    return eventually(lambda: (now := server.http.get(ROUTE).json())["state"] != "running" and now)


def test_every_slice_is_held_elsewhere_before_it_is_released(orchestrate, scripted, database):
    async def check(carry_out):
        elsewhere = {held["slice_id"] for held in list(scripted["core-1"].held.values())}
        covered.append(core.held[core.deletes[-1]]["slice_id"] in elsewhere)
        return carry_out()

    server, core, covered = orchestrate("ran-0", "core-0", db=database), scripted["core-0"], []
    slices = [admitted(server) for _ in range(12)]
    register(server, scripted, "core-1")
    configure(server, "core-0", max_concurrent=1)
    core.hooks["DELETE"] = check
    response = server.http.post(ROUTE)
    assert (response.status_code, response.json()["total"]) == (202, 12)
    result = ended(server)
    assert (result["state"], result["moved"], result["stuck"]) == ("finished", 12, [])
    assert (covered, core.held) == ([True] * 12, {})
    assert {each["id"] for each in listed(server, provider="core-1")} == {x["id"] for x in slices}
    assert "degraded" not in str(listed(server))
    assert provider(server, "core-0")["evacuation"]["moved"] == 12
    assert server.http.delete("/v1/providers/core-0").status_code == 204


def test_slices_that_cannot_move_are_listed_and_stay_whole(server, scripted):
    slices = [admitted(server), admitted(server), admitted(server, pin=["core-0"], name="pinned")]
    register(server, scripted, "core-1")
    scripted["core-1"].capacity = 1
    server.http.post(ROUTE)
    result = ended(server)
    reasons = {each["name"]: each["reason"] for each in result["stuck"]}
    assert (result["moved"], result["remaining"]) == (1, 0)
    assert "core-1 refused" in reasons[None]
    assert "pins" in reasons["pinned"]
    for stuck in result["stuck"]:
        before = next(each for each in slices if each["id"] == stuck["slice_id"])
        now = read(server, before["id"])
        assert (now["state"], now["allocations"]) == ("active", before["allocations"])
    settles(server, scripted)
    scripted["core-1"].capacity = 2
    server.http.post(ROUTE)
    assert [each["name"] for each in ended(server)["stuck"]] == ["pinned"]


def test_a_dry_run_changes_nothing(server, scripted):
    slices = [admitted(server), admitted(server, pin=["core-0"])]
    register(server, scripted, "core-1")
    for response in (
        server.http.post(ROUTE, json={"dry_run": True}),
        server.http.post(f"{ROUTE}?dry_run=true"),
    ):
        plan = response.json()
        assert (response.status_code, plan["state"], plan["total"]) == (200, "planned", 2)
        assert (plan["destinations"], plan["stuck"][0]["slice_id"]) == (
            {"core-1": 1},
            slices[1]["id"],
        )
    assert (scripted.held(), scripted["core-1"].puts) == (reservation_ids(*slices), [])
    assert not provider(server, "core-0")["draining"]
    problem(server.http.get(ROUTE), 404, "not-found")


def test_it_goes_on_after_a_restart(server, orchestrate, scripted):
    slices = [admitted(server) for _ in range(6)]
    register(server, scripted, "core-1")
    scripted["core-1"].hooks["PUT"] = pause = Pause(after=True)
    server.http.post(ROUTE)
    eventually(lambda: pause.waiting)
    server.stop()
    pause.resume()
    assert reservation_ids(*slices) <= scripted.held()
    server = orchestrate()
    assert ended(server)["moved"] == 6
    settles(server, scripted)


def test_a_dead_provider_is_evacuated_without_waiting_for_it(server, scripted):
    made, deleted = admitted(server), admitted(server)
    register(server, scripted, "core-1")
    scripted["core-0"].die()
    assert server.http.delete(f"/v1/slices/{deleted['id']}").status_code == 202
    eventually(lambda: read(server, made["id"])["at_risk"])
    server.http.post(ROUTE)
    assert ended(server)["moved"] == 1
    assert read(server, made["id"])["at_risk"] is None


def test_a_slice_that_is_still_pending_there_is_moved_too(server, scripted):
    scripted["core-0"].hooks["PUT"] = slow = Provisioning()
    made = begun(server)
    register(server, scripted, "core-1")
    server.http.post(ROUTE)
    eventually(lambda: slow.polls > 3)
    slow.finish()
    assert ended(server)["moved"] == 1
    assert providers_of(read(server, made["id"])) == ["ran-0", "core-1"]


@pytest.mark.parametrize("way", ["delete", "undrain"])
def test_it_can_be_cancelled(server, scripted, monkeypatch, way):
    monkeypatch.setattr(evacuation, "_MARKED_AT_ONCE", 1)
    for _ in range(3):
        admitted(server)
    register(server, scripted, "core-1")
    scripted["core-1"].hooks["PUT"] = pause = Pause()
    started = server.http.post(ROUTE).json()["started_at"]
    eventually(lambda: pause.waiting)
    assert server.http.post(ROUTE).json()["started_at"] == started
    server.http.delete(ROUTE) if way == "delete" else configure(server, "core-0", draining=False)
    assert ended(server)["state"] == "cancelled"
    pause.resume()
    eventually(lambda: len(scripted["core-0"].held) == 2)
    settles(server, scripted)


def test_clients_neither_evacuate_nor_see_whose_slices_are_stuck(orchestrate, tmp_path):
    server = orchestrate("core-0", token="admin", tokens_file=client_tokens(tmp_path, "a"))
    admitted(server, name="private")
    server.http.post(ROUTE)
    ended(server)
    for method in ("GET", "POST", "DELETE"):
        problem(server.http.request(method, ROUTE, headers=as_client("a")), 403, "forbidden")
    assert "private" not in server.http.get("/v1/providers", headers=as_client("a")).text
