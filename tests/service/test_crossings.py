"""Repairs and recoveries where they meet the SLA's other terms, replicas and other drivers."""

import time

import pytest
from starlette.responses import Response

from railslice.providers.drivers.base import Accepted
from railslice.providers.drivers.native import NativeDriver
from railslice.store.backup import back_up
from tests.support.checks import (
    admitted,
    audited,
    begun,
    configure,
    create,
    in_background,
    in_seconds,
    patch,
    problem,
    provider,
    providers_of,
    reaches,
    read,
    register,
    reservation_ids,
    settles,
)
from tests.support.scripted import Pause, answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@pytest.fixture
def server(orchestrate):
    return orchestrate("ran-0", "core-0", audit_interval=2)


@pytest.fixture
def core_picks_its_own_ids(monkeypatch):
    """Core's controllers have no listing, and cannot find a reservation whose answer was lost."""
    reserve = NativeDriver.reserve

    async def naming(driver, order):
        reply = await reserve(driver, order)
        return Accepted("theirs") if isinstance(reply, Accepted) and not driver.can_find else reply

    monkeypatch.setattr(NativeDriver, "reserve", naming)
    for ability in ("can_find", "can_list"):
        monkeypatch.setattr(NativeDriver, ability, property(lambda x: "core" not in x.endpoint.url))


def test_a_move_takes_a_second_domain_along_where_it_has_to(server, scripted):
    made = admitted(server)
    register(server, scripted, "ran-1", no_interconnect=["core-0"])
    register(server, scripted, "core-1")
    route = "/v1/providers/ran-0/evacuation"
    assert server.http.post(route, json={"dry_run": True}).json()["moved"] == 1
    server.http.post(route)
    eventually(lambda: providers_of(read(server, made["id"])) == ["ran-1", "core-1"])
    settles(server, scripted)


def test_a_cost_cap_is_shared_out_anew_when_the_only_cheap_provider_fails(server, scripted):
    configure(server, "ran-0", price=1)
    configure(server, "core-0", price=5)
    made = admitted(server, max_cost=6)
    register(server, scripted, "ran-1", price=5)
    register(server, scripted, "core-1", price=1)
    audited(scripted["ran-0"], 1)
    scripted["ran-0"].hooks["PUT"] = answering(Response(status_code=502))
    scripted["ran-0"].held.clear()
    eventually(lambda: providers_of(read(server, made["id"])) == ["ran-1", "core-1"])


@pytest.mark.parametrize(
    "edit", [{"price": 50}, {"availability": 90}, {"sites": ["elsewhere"]}], ids=str
)
def test_an_edit_of_a_provider_that_serves_does_not_stop_healing_elsewhere(server, scripted, edit):
    made = admitted(server, max_cost=2, availability=99.9)
    configure(server, "ran-0", **edit)
    scripted["core-0"].held.clear()
    healed = eventually(lambda: "healed" in (now := read(server, made["id"]))["reason"] and now)
    assert healed["allocations"][0] == made["allocations"][0]


def test_a_repair_keeps_to_what_the_other_domains_leave_of_the_caps(server, scripted):
    configure(server, "ran-0", price=3, availability=99.95)
    made = admitted(server, max_cost=4, availability=99.9)
    for id, terms in {"core-1": {"price": 2}, "core-2": {"availability": 99.92}}.items():
        register(server, scripted, id, **terms)
    server.http.delete("/v1/providers/core-0?force=true").raise_for_status()
    time.sleep(10)
    assert (scripted["core-1"].puts, scripted["core-2"].puts) == ([], [])
    register(server, scripted, "core-3", price=1, availability=99.96)
    assert providers_of(reaches(server, made["id"], "active")) == ["ran-0", "core-3"]


def test_a_delete_waits_for_the_release_of_its_only_ask(orchestrate, scripted):
    server = orchestrate("core-0")
    scripted["core-0"].hooks["PUT"] = pause = Pause()
    made = begun(server)
    eventually(lambda: pause.waiting)
    assert server.http.delete(f"/v1/slices/{made['id']}").status_code == 204


@pytest.mark.usefixtures("core_picks_its_own_ids")
def test_a_change_does_not_cut_off_another_replica_s_call(orchestrate, scripted, postgres):
    db = postgres.new_database()
    leader = orchestrate("core-0", db=db)
    time.sleep(2)
    other, made = orchestrate(db=db), admitted(leader)
    register(leader, scripted, "core-1")
    scripted["core-1"].hooks["PUT"] = pause = Pause(after=True)
    leader.http.post("/v1/providers/core-0/evacuation")
    eventually(lambda: pause.waiting)
    problem(patch(other, made, delay_ms=90), 409, "busy")
    assert patch(other, made, name="renamed").status_code == 200
    pause.resume()
    eventually(lambda: providers_of(read(other, made["id"])) == ["core-1"])
    settles(leader, scripted)
    assert provider(leader, "core-1")["possible_leaks"] == 0


def adopt(server):
    return server.http.post("/v1/recovery", json={"action": "adopt"}).json()


@pytest.mark.parametrize("remembers", [True, False])
def test_adopting_ends_a_deleted_slice(server, orchestrate, scripted, tmp_path, remembers):
    deleted = admitted(server)
    back_up(str(tmp_path / "railslice.db"), copy := tmp_path / "copy.db")
    server.http.delete(f"/v1/slices/{deleted['id']}")
    newer = admitted(server)
    server.stop()
    for controller in () if remembers else scripted.values():
        controller.refused.clear()
    restored = orchestrate(db=copy)
    assert adopt(restored)["ended"] == 1
    reaches(restored, deleted["id"], "released")
    assert scripted.held() == reservation_ids(newer)


@pytest.mark.usefixtures("core_picks_its_own_ids")
def test_an_ask_that_can_never_be_polled_does_not_block_a_recovery(
    server, orchestrate, scripted, tmp_path
):
    scripted["core-0"].hooks["PUT"] = pause = Pause()
    request = in_background(create, server)
    eventually(lambda: pause.waiting)
    back_up(str(tmp_path / "railslice.db"), copy := tmp_path / "copy.db")
    pause.resume()
    changed = patch(server, request.result().json(), throughput_mbps=5).json()
    server.stop()
    restored = orchestrate(db=copy)
    assert adopt(restored)["since"] is None
    now = reaches(restored, changed["id"], "active")
    assert now["allocations"][0]["reservation_id"] == changed["allocations"][0]["reservation_id"]
    eventually(lambda: provider(restored, "core-0")["possible_leaks"] == 1)


def test_changes_of_a_booking_that_are_stored_together_are_all_acknowledged(server):
    booking = create(server, start_time=in_seconds(3600)).json()
    changes = ({"delay_ms": 70}, {"throughput_mbps": 5}, {"delay_ms": 60})
    requests = [in_background(patch, server, booking, **each) for each in changes]
    assert [each.result().status_code for each in requests] == [200] * 3
    now = read(server, booking["id"])
    assert (now["delay_ms"], now["throughput_mbps"]) == (60, 5)
