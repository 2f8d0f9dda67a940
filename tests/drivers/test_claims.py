"""Reservations that cannot share a site, at a driver that cannot change them in place."""

import time

import pytest
from starlette.responses import Response

from tests.support.checks import (
    admitted,
    configure,
    create,
    in_seconds,
    listed,
    patch,
    problem,
    providers_of,
    reaches,
    read,
    register,
    reservation_ids,
    settles,
    side_by_side,
)
from tests.support.scripted import answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

ALONE = {"options": {"one_slice_per": "site"}, "sites": ["quay", "mill"]}


@pytest.fixture
def server(orchestrate, scripted):
    server = orchestrate("core-0")
    register(server, scripted, "ran-0", **ALONE)
    return server


def test_of_many_requests_at_once_one_gets_the_site(server, scripted):
    answers = side_by_side(lambda _: create(server, site="quay"), range(8), at_once=8)
    assert [each.status_code for each in answers].count(201) == 1
    assert all("the site quay" in each.text for each in answers if each.status_code != 201)
    assert len(scripted["ran-0"].held) == 1
    admitted(server, site="mill")
    settles(server, scripted)


def test_a_second_slice_goes_to_a_provider_that_is_free(server, scripted):
    register(server, scripted, "ran-1", **ALONE)
    slices = side_by_side(lambda _: admitted(server, site="quay"), range(2), at_once=2)
    assert {providers_of(each)[0] for each in slices} == {"ran-0", "ran-1"}


def test_one_controller_that_is_registered_twice_has_each_site_once(server, scripted):
    register(server, scripted, "ran-1", **ALONE | {"url": f"{scripted.url}/ran-0"})
    admitted(server, site="quay")
    problem(create(server, site="quay"), 409, "no-providers")


def test_a_change_keeps_what_it_cannot_replace_or_is_refused_with_the_reason(server):
    slice_ = admitted(server, site="quay")
    changed = patch(server, slice_, delay_ms=90).raise_for_status().json()
    assert changed["allocations"][0] == slice_["allocations"][0]
    refusal = problem(patch(server, slice_, throughput_mbps=5), 409, "no-providers")
    assert "cannot change the slice's reservation in place" in refusal["detail"]
    assert read(server, slice_["id"])["allocations"] == changed["allocations"]


def test_a_booking_is_refused_a_site_that_is_taken_and_waits_for_a_late_release(server, scripted):
    first = admitted(server, site="quay", end_time=in_seconds(20))
    refusal = problem(create(server, site="quay", start_time=in_seconds(5)), 409, "no-providers")
    assert refusal["earliest_start_time"] == first["end_time"]
    booking = create(server, site="quay", start_time=first["end_time"]).json()
    scripted["ran-0"].hooks["DELETE"] = answering(Response(status_code=409))
    (late,) = eventually(lambda: listed(server, unserved=True), 60)
    assert "the site quay" in str(late["pending"])
    scripted["ran-0"].hooks.clear()
    eventually(lambda: read(server, booking["id"])["state"] == "active", seconds=120)


def test_a_reservation_that_is_merely_unlisted_is_not_torn_down_to_be_rebuilt(simulated):
    rig = simulated("native", **ALONE)
    rig.controller.http.post("/sim/warm-up", json={"seconds": 60})
    slice_ = admitted(rig.server, 5000, site="quay")
    reaches(rig.server, slice_["id"], "degraded")
    time.sleep(60)
    assert reservation_ids(reaches(rig.server, slice_["id"], "active")) == reservation_ids(slice_)


def test_a_dead_reservation_is_released_before_its_successor_is_asked_for(simulated):
    rig = simulated("native", **ALONE)
    slice_ = admitted(rig.server, 5000, site="quay")
    time.sleep(5)
    rig.fail(*reservation_ids(slice_))
    eventually(rig.held)
    assert [call.method for call in rig.calls if call.method != "GET"] == ["PUT", "DELETE", "PUT"]


def test_the_option_is_checked(server):
    response = server.http.patch("/v1/providers/ran-0", json={"options": {"one_slice_per": "port"}})
    assert problem(response, 422, "invalid")["errors"][0]["field"] == "options.one_slice_per"
    configure(server, "ran-0", options={"one_slice_per": "controller"})
    admitted(server, site="quay")
    problem(create(server, site="mill"), 409, "no-providers")


def test_a_reservation_that_stays_unlisted_is_replaced_after_ten_minutes(simulated):
    rig = simulated("native", audit_interval_s=30, **ALONE)
    rig.behave(hollow=True)
    slice_ = admitted(rig.server, 5000, site="quay")
    rig.behave()
    time.sleep(500)
    assert (read(rig.server, slice_["id"])["state"], rig.held()) == ("degraded", [])
    eventually(rig.held, seconds=300)
