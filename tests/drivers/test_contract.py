"""What every driver has to do, seen from a client and from the controller."""

import time
from functools import partial

import pytest

from railslice_controller.interfaces.served import SERVED
from tests.drivers.rigs import EASY_MS, PROVIDER, SITES, sites_for
from tests.support.checks import admitted, create, observations, patch, problem, read
from tests.support.waiting import eventually

INTERFACES = ["native", *SERVED, "example"]
CANNOT_FIND = {"camara-0.1", "camara-0.2rc1", "example"}

pytestmark = [pytest.mark.virtual, pytest.mark.parametrize("interface", INTERFACES)]


def ids(items):
    return [item.get("reservation_id") or item["id"] for item in items]


def learnt(rig):
    return [each["accepted"] for each in observations(rig.server)]


def test_a_slice_is_reserved_changed_and_released(simulated, interface):
    rig = simulated(interface)
    slice_ = admitted(rig.server, EASY_MS, throughput_mbps=12.3456789)
    [held], [share] = rig.held(), slice_["allocations"]
    assert (held["id"], held["slice_id"]) == (share["reservation_id"], slice_["id"])
    assert share["delay_ms"] - 0.001 <= held["delay_ms"] <= share["delay_ms"]
    assert 12.3456789 <= held["throughput_mbps"] <= 13

    changed = patch(rig.server, slice_, throughput_mbps=20).json()
    assert ids(changed["allocations"]) != [held["id"]]
    eventually(lambda: ids(rig.held()) == ids(changed["allocations"]))

    rig.end(slice_["id"])
    assert (rig.held(), rig.leaks(), learnt(rig)) == ([], [], [True, True])


def test_a_refusal_is_learnt_and_leaves_nothing(simulated, interface):
    rig = simulated(interface)
    rig.behave(capacity_slices=0)
    problem(create(rig.server, EASY_MS, max_attempts=1), 409, "refused")
    rig.settled()
    assert (learnt(rig), rig.leaks(), rig.provider()["health"]) == ([False], [], "up")
    if interface in ("ietf-slice", "teraflow"):
        assert [call.status for call in rig.made("DELETE")] in ([200], [204])


def test_a_fault_is_not_learnt(simulated, interface):
    rig = simulated(interface)
    rig.faults(rate=1, kinds=["error"], methods=["PUT"])
    assert create(rig.server, EASY_MS, max_attempts=1).status_code == 503
    rig.settled()
    assert (learnt(rig), rig.held()) == ([], [])


def test_wrong_credentials_are_neither_a_refusal_nor_a_leak(simulated, interface):
    rig = simulated(interface, controller_token="right", token="wrong")
    assert "401" in create(rig.server, EASY_MS, max_attempts=1).json()["detail"]
    rig.settled()
    assert (learnt(rig), rig.leaks()) == ([], [])
    rig.http.patch(f"/v1/providers/{PROVIDER}", json={"token": "right"}).raise_for_status()
    admitted(rig.server, EASY_MS)


@pytest.mark.parametrize("loss", ["dropped", "500"])
def test_a_lost_answer_is_found_again_or_reported(simulated, interface, loss):
    rig = simulated(interface)
    if loss == "dropped":
        rig.behave(drop_puts=1, record=True)
    else:
        rig.behave(record=True)
        rig.faults(rate=1, kinds=["error-after"], methods=["PUT"])
    response = create(rig.server, EASY_MS, max_attempts=1)
    rig.faults(rate=0)
    if response.status_code == 201:
        assert ids(rig.held()) == ids(response.json()["allocations"])
        rig.end(response.json()["id"])
    rig.settled()
    journal = rig.controller.http.get("/sim/journal").json()["items"]
    assert [entry["change"] for entry in journal].count("held") == 1
    assert ids(rig.leaks()) == ids(rig.held())
    assert len(rig.leaks()) == (interface in CANNOT_FIND)


@pytest.mark.slow
def test_a_call_that_lands_after_its_deadline_is_undone_or_reported(simulated, interface):
    options = {"late_order_s": 30} if interface in ("tmf641", "openslice") else {}
    rig = simulated(interface, options, call_timeout_s=0.3)
    rig.faults(rate=1, kinds=["late"], methods=["PUT"], stall_s=0.8)
    assert create(rig.server, EASY_MS, max_attempts=1).status_code == 503
    rig.faults(rate=0)
    eventually(lambda: any(call.sent for call in rig.calls))
    rig.settled()
    eventually(lambda: ids(rig.held()) == ids(rig.leaks()))
    assert len(rig.leaks()) == (interface in CANNOT_FIND)


@pytest.mark.slow
def test_slow_work_is_waited_for(simulated, interface):
    rig = simulated(interface)
    rig.behave(provision_s=0.3, teardown_s=0.2, retry_after_s=0.1)
    slice_ = admitted(rig.server, EASY_MS)
    assert ids(rig.held()) == ids(slice_["allocations"])
    rig.end(slice_["id"])
    eventually(lambda: rig.held() == [])
    assert rig.leaks() == []


@pytest.mark.slow
def test_a_slice_deleted_while_it_is_set_up_leaves_nothing(simulated, interface):
    rig = simulated(interface)
    rig.behave(provision_s=0.8)
    prefer = {"Prefer": "respond-async"}
    slice_ = rig.http.post("/v1/slices", json={"delay_ms": EASY_MS}, headers=prefer).json()
    eventually(lambda: rig.state()["pending"] or rig.held())
    rig.end(slice_["id"])
    eventually(lambda: not rig.state()["pending"] and rig.held() == [])
    assert rig.leaks() == []


@pytest.mark.slow
def test_a_busy_controller_is_waited_for(simulated, interface):
    rig = simulated(interface, audit_interval_s=600, sites=sites_for(interface))
    rig.behave(max_rate=5, burst=1, retry_after_s=0.2)
    slices = [admitted(rig.server, EASY_MS, site=site) for site in SITES[:2]]
    rig.behave()
    assert ids(rig.held()) == [ids(each["allocations"])[0] for each in slices]
    assert (learnt(rig), rig.leaks()) == ([True, True], [])


@pytest.mark.slow
def test_a_release_that_fails_is_repeated(simulated, interface):
    rig = simulated(interface)
    slice_ = admitted(rig.server, EASY_MS)
    rig.behave(undeletable=ids(slice_["allocations"]))
    assert rig.http.delete(f"/v1/slices/{slice_['id']}").status_code == 202
    assert len(rig.held()) == 1
    rig.behave()
    rig.settled()
    assert (rig.held(), rig.leaks()) == ([], [])


def test_a_reservation_that_the_controller_forgets_is_replaced(simulated, interface):
    rig = simulated(interface)
    slice_ = admitted(rig.server, EASY_MS)
    rig.controller.http.post("/sim/restart").raise_for_status()
    eventually(lambda: rig.held() and read(rig.server, slice_["id"])["state"] == "active")
    eventually(lambda: rig.provider()["reservations"] == 1)
    assert ids(rig.held()) == ids(read(rig.server, slice_["id"])["allocations"])
    assert rig.leaks() == []


@pytest.mark.slow
def test_a_controller_that_was_down_is_used_again(simulated, interface):
    rig = simulated(interface, sites=sites_for(interface))
    rig.faults(rate=1, kinds=["error"])
    ask = partial(create, rig.server, EASY_MS)
    eventually(lambda: ask(site=SITES[0]) and rig.provider()["health"] == "down")
    rig.faults(rate=0)
    eventually(lambda: rig.provider()["health"] == "up")
    assert ask(site=SITES[1]).status_code == 201


def test_what_was_accepted_and_not_set_up_does_not_become_active(simulated, interface):
    if interface == "native":
        pytest.skip("its acceptance is the controller's word that the service is up")
    rig = simulated(interface, provision_timeout_s=5)
    rig.behave(hollow=True)
    assert create(rig.server, EASY_MS, max_attempts=1).status_code in (409, 503)
    rig.settled()
    assert (True in learnt(rig), rig.leaks()) == (False, [])


def test_a_service_that_dies_is_noticed_and_replaced(simulated, interface):
    rig = simulated(interface)
    slice_ = admitted(rig.server, EASY_MS)
    rig.fail(*ids(slice_["allocations"]))
    eventually(lambda: rig.held() and read(rig.server, slice_["id"])["state"] == "active")
    eventually(lambda: rig.provider()["reservations"] == 1)
    now = read(rig.server, slice_["id"])
    assert "degraded" in [event["state"] for event in now["history"]]
    assert (ids(rig.held()), rig.leaks()) == (ids(now["allocations"]), [])


@pytest.mark.parametrize("gateway", ["kong", "empty"])
def test_a_gateways_404_neither_loses_nor_releases_anything(simulated, interface, gateway):
    rig = simulated(interface, sites=sites_for(interface))
    kept, ended = (admitted(rig.server, EASY_MS, site=site) for site in SITES[:2])
    rig.behave(lost_route=gateway)
    assert rig.http.delete(f"/v1/slices/{ended['id']}").status_code == 202
    time.sleep(40)
    now = read(rig.server, kept["id"])
    assert (now["state"], now["allocations"]) == ("active", kept["allocations"])
    assert "degraded" not in [event["state"] for event in now["history"]]
    assert (read(rig.server, ended["id"])["state"], rig.state()["held"]) == ("releasing", 2)
    rig.behave()
    eventually(lambda: read(rig.server, ended["id"])["state"] == "released", seconds=60)
    assert (ids(rig.held()), rig.leaks()) == (ids(kept["allocations"]), [])


def test_a_release_that_takes_too_long_is_a_possible_leak_until_it_is_done(simulated, interface):
    rig = simulated(interface, provision_timeout_s=5)
    slice_ = admitted(rig.server, EASY_MS)
    rig.behave(undeletable=ids(slice_["allocations"]))
    rig.http.delete(f"/v1/slices/{slice_['id']}")
    eventually(lambda: ids(rig.leaks()) == ids(slice_["allocations"]))
    rig.behave()
    rig.settled()
    assert (rig.held(), rig.leaks()) == ([], [])


def test_a_neighbours_release_and_a_refused_change_leave_a_slice_as_it_was(simulated, interface):
    rig = simulated(interface, sites=sites_for(interface))
    kept, ended = (admitted(rig.server, EASY_MS, site=x, throughput_mbps=1) for x in SITES[:2])
    rig.end(ended["id"])
    rig.behave(capacity_mbps=10)
    problem(patch(rig.server, kept, throughput_mbps=20, max_attempts=1), 409, "refused")
    time.sleep(20)
    now = read(rig.server, kept["id"])
    assert (now["allocations"], [x["throughput_mbps"] for x in rig.held()]) == (
        kept["allocations"],
        [1],
    )
    assert {event["state"] for event in now["history"]} == {"reserving", "active"}
