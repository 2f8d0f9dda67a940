"""Deleting, changing, scheduling and healing, and the races between them."""

import math

import pytest
from starlette.responses import Response

from railslice.slices.machine import history
from tests.support.checks import (
    admitted,
    create,
    end_soon,
    in_background,
    in_seconds,
    listed,
    observations,
    patch,
    problem,
    reaches,
    read,
    reservation_ids,
    settles,
)
from tests.support.scripted import Pause, answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@pytest.fixture
def server(orchestrate, database):
    return orchestrate("ran-0", "core-0", db=database)


def delete(server, slice_):
    return server.http.delete(f"/v1/slices/{slice_['id']}").status_code


def write_off(server):
    return server.http.delete("/v1/providers/core-0?force=true")


def test_a_deleted_slice_holds_nothing_and_says_why(server, scripted):
    made = admitted(server)
    assert [delete(server, made), delete(server, made)] == [204, 204]
    assert scripted.held() == set()
    gone = read(server, made["id"])
    assert (gone["state"], gone["allocations"]) == ("released", [])
    assert "deleted on request" in gone["reason"]
    problem(server.http.delete("/v1/slices/unknown"), 404, "not-found")


def test_a_delete_that_races_the_create_wins_and_leaves_nothing(server, scripted):
    scripted["core-0"].hooks["PUT"] = pause = Pause()
    request = in_background(create, server)
    eventually(lambda: pause.waiting and scripted["ran-0"].held)
    assert delete(server, listed(server)[0]) == 204
    pause.resume()
    problem(request.result(), 409, "deleted")
    assert scripted.held() == set()
    learnt = [(each["provider"], each["accepted"]) for each in observations(server)]
    assert learnt == [("ran-0", True)], "a refusal that the delete caused must not be learnt"


def test_a_release_that_fails_is_pending_and_then_completes(server, scripted):
    made = admitted(server)
    scripted["core-0"].hooks["DELETE"] = answering(Response(status_code=500))
    assert [delete(server, made), delete(server, made)] == [202, 202]
    assert read(server, made["id"])["state"] == "releasing"
    scripted["core-0"].hooks.clear()
    reaches(server, made["id"], "released")
    assert scripted.held() == set()


def test_failed_scheduled_and_degraded_slices_can_be_deleted(server, scripted):
    degraded = admitted(server)
    scripted["core-0"].min_delay_ms = math.inf
    scripted["core-0"].held.clear()
    reaches(server, degraded["id"], "degraded")
    failed = {"id": create(server).json()["slice_id"]}
    scheduled = create(server, start_time=in_seconds(3600)).json()
    for slice_ in (degraded, failed, scheduled):
        assert delete(server, slice_) in (202, 204)
        reaches(server, slice_["id"], "released")
    assert scripted.held() == set()


def test_a_change_makes_before_it_breaks(server, scripted):
    made = admitted(server, name="old")
    scripted["core-0"].hooks["PUT"] = pause = Pause(after=True)
    request = in_background(patch, server, made, delay_ms=40, name="new")
    eventually(lambda: len(scripted.held()) == 4)
    assert read(server, made["id"])["allocations"] == made["allocations"]
    assert "Retry-After" in patch(server, made, delay_ms=50).headers
    pause.resume()
    changed = request.result().json()
    assert (changed["state"], changed["delay_ms"], changed["name"]) == ("active", 40, "new")
    assert sum(share["delay_ms"] for share in changed["allocations"]) <= 40
    assert scripted.held() == reservation_ids(changed)


def test_a_refused_change_leaves_the_slice_whole(server, scripted):
    made = admitted(server, name="old")
    scripted["core-0"].min_delay_ms = 30
    problem(patch(server, made, delay_ms=20, name="new"), 409, "refused")
    after = read(server, made["id"])
    for field in ("state", "name", "delay_ms", "allocations", "attempts"):
        assert after[field] == made[field]
    assert scripted.held() == reservation_ids(made)


def test_a_delete_that_races_a_change_releases_old_and_new(server, scripted):
    made = admitted(server)
    scripted["core-0"].hooks["PUT"] = pause = Pause(after=True)
    request = in_background(patch, server, made, delay_ms=40)
    eventually(lambda: pause.waiting)
    assert delete(server, made) == 204
    pause.resume()
    problem(request.result(), 409, "deleted")
    assert scripted.held() == set()
    problem(patch(server, made, delay_ms=70), 409, "wrong-state")


def test_renaming_reserves_nothing_and_null_clears(orchestrate, scripted, monkeypatch):
    monkeypatch.setattr(history, "MAX_HISTORY", 5)
    server = orchestrate("ran-0")
    made = admitted(server, throughput_mbps=5)
    for number in range(5):
        renamed = patch(server, made, name=str(number)).json()
    assert renamed["allocations"] == made["allocations"]
    assert (len(renamed["history"]), renamed["history"][0]) == (5, made["history"][0])
    assert patch(server, made, throughput_mbps=None, delay_ms=50).json()["throughput_mbps"] is None
    assert "throughput_mbps" not in scripted["ran-0"].puts[-1]
    problem(patch(server, made, delay_ms=None), 422, "invalid")
    problem(patch(server, made, start_time=in_seconds(60)), 422, "invalid")


def test_a_slice_starts_and_ends_on_time(server, scripted):
    response = create(server, start_time=in_seconds(3600))
    made = response.json()
    assert (response.status_code, made["state"], scripted.held()) == (202, "scheduled", set())
    patch(server, made, start_time=in_seconds(0.3), delay_ms=40)
    active = reaches(server, made["id"], "active")
    assert (scripted.held(), active["delay_ms"]) == (reservation_ids(active), 40)
    end_soon(server, made["id"])
    assert "end time" in reaches(server, made["id"], "released")["reason"]
    assert scripted.held() == set()


def test_a_scheduled_slice_fails_if_its_pinned_provider_has_left_its_domains(server, scripted):
    spec = {"domain": "ran", "url": f"{scripted.url}/mover"}
    server.http.put("/v1/providers/mover", json=spec)
    beside = problem(create(server, pin=["mover"], domains=["core"]), 422, "invalid")
    assert beside["errors"][0]["field"] == "pin"
    made = create(server, pin=["mover"], start_time=in_seconds(3600)).json()
    server.http.put("/v1/providers/mover", json=spec | {"domain": "edge"})
    patch(server, made, start_time=in_seconds(0))
    assert "'mover' serves none" in reaches(server, made["id"], "failed")["reason"]


def test_a_lost_reservation_is_healed_and_the_rest_is_kept(server, scripted):
    made = admitted(server)
    scripted["core-0"].held.clear()
    eventually(lambda: "healed" in read(server, made["id"])["reason"])
    healed = read(server, made["id"])
    assert healed["allocations"][0] == made["allocations"][0]
    assert "degraded" in [event["state"] for event in healed["history"]]
    settles(server, scripted)


def test_a_slice_stays_degraded_until_it_can_be_healed(orchestrate, scripted):
    server = orchestrate("ran-0", "core-0")
    made = admitted(server)
    scripted["core-0"].min_delay_ms = math.inf
    scripted["core-0"].held.clear()
    eventually(lambda: "could not be replaced" in str(read(server, made["id"])["history"]))
    degraded = read(server, made["id"])
    assert (degraded["state"], degraded["allocations"]) == ("degraded", made["allocations"][:1])
    scripted["core-0"].min_delay_ms = 0
    reaches(server, made["id"], "active")
    settles(server, scripted)


def test_only_our_own_strays_are_released(server, orchestrate, scripted, tmp_path):
    neighbour = orchestrate("ran-0", "core-0", db=tmp_path / "neighbour.db")
    kept = reservation_ids(admitted(server), admitted(neighbour)) | {"someone-elses"}
    deleted = admitted(server)
    delete(server, deleted)
    stray = min(reservation_ids(deleted))
    for id in ("someone-elses", stray):
        scripted["ran-0"].held[id] = {"slice_id": "x", "delay_ms": 5}
    eventually(lambda: stray not in scripted.held())
    assert scripted.held() == kept


def test_a_provider_that_holds_slices_is_drained_not_removed(server, scripted):
    made = admitted(server)
    problem(server.http.delete("/v1/providers/core-0"), 409, "wrong-state")
    moved = {"domain": "edge", "url": f"{scripted.url}/core-0"}
    problem(server.http.put("/v1/providers/core-0", json=moved), 409, "wrong-state")
    assert server.http.patch("/v1/providers/core-0", json={"draining": True}).json()["draining"]
    problem(create(server), 409, "no-providers")
    server.http.put(
        "/v1/providers/core-1", json={"domain": "core", "url": f"{scripted.url}/core-1"}
    )
    assert admitted(server)["allocations"][1]["provider"] == "core-1"
    assert read(server, made["id"])["state"] == "active"
    delete(server, made)
    assert server.http.delete("/v1/providers/core-0").status_code == 204
    problem(server.http.get("/v1/providers/core-0"), 404, "not-found")


def test_a_provider_that_is_gone_for_good_can_be_written_off(server, scripted):
    kept, stuck = admitted(server), admitted(server)
    scripted["core-0"].hooks["DELETE"] = answering(Response(status_code=500))
    assert delete(server, stuck) == 202
    server.http.put(
        "/v1/providers/core-1", json={"domain": "core", "url": f"{scripted.url}/core-1"}
    )
    assert write_off(server).status_code == 204
    assert read(server, stuck["id"])["state"] == "released"
    assert reaches(server, kept["id"], "active")["allocations"][1]["provider"] == "core-1"


def test_a_write_off_waits_for_work_on_a_slice_or_says_busy(orchestrate, scripted):
    server = orchestrate("core-0")
    scripted["core-0"].hooks["PUT"] = pause = Pause()
    request = in_background(create, server)
    eventually(lambda: pause.waiting)
    early = write_off(server)
    problem(early, 409, "busy")
    assert "Retry-After" in early.headers
    removal = in_background(write_off, server)
    pause.resume()
    assert (request.result().status_code, removal.result().status_code) == (201, 204)
