"""Bookings against the room that providers declare, or are learnt to have."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.service.test_events import stream
from tests.standards.bookings import SLICES, amount, booking, error
from tests.support.checks import (
    admitted,
    configure,
    create,
    listed,
    patch,
    problem,
    providers_of,
    reaches,
    read,
    register,
    settles,
    side_by_side,
)
from tests.support.virtual import EPOCH
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


def at(minutes):
    return (datetime.fromtimestamp(EPOCH, UTC) + timedelta(minutes=minutes)).isoformat()


def minutes(text):
    return text and round((datetime.fromisoformat(text).timestamp() - EPOCH) / 60)


def wait_until(minute):
    time.sleep(EPOCH + 60 * minute - time.time())


def book(server, start=10, end=20, mbps=600, **fields):
    return create(server, start_time=at(start), end_time=at(end), throughput_mbps=mbps, **fields)


def booked(server, *window, **fields):
    response = book(server, *window, **fields)
    assert response.status_code == 202, response.text
    return response.json()


def no_room(response):
    body = problem(response, 409, "no-providers")
    return body["domain"], *(minutes(body.get(f"earliest_{x}_time")) for x in ("start", "end"))


def calendar(server, id, **query):
    found = server.http.get(f"/v1/providers/{id}/calendar", params=query).raise_for_status().json()
    return [(minutes(x["start"]), x["held_mbps"], x["booked_mbps"]) for x in found["steps"]]


@pytest.fixture
def start(orchestrate, scripted):
    """Providers that declare 1,000 Mbit/s, and really hold one slice of 600."""

    def start(*ids, **settings):
        server = orchestrate(audit_interval=60, **settings)
        for id in ids:
            register(server, scripted, id, capacity_mbps=1000)
            scripted[id].capacity = 1
        return server

    return start


def test_an_overlapping_booking_is_refused_with_the_earliest_window_that_fits(start, scripted):
    server = start("ran-0")
    register(server, scripted, "core-0")
    first = booked(server)
    assert first["pencilled"] == {"ran": "ran-0", "core": "core-0"}
    assert no_room(book(server, 15, 30)) == ("ran", 20, 35)
    second = booked(server, 20, 35)
    assert no_room(book(server, 5, 15)) == ("ran", 35, 45)
    assert no_room(book(server, mbps=1001)) == ("ran", None, None)
    assert calendar(server, "ran-0") == [(0, 0, 0), (10, 0, 600), (20, 0, 600), (35, 0, 0)]
    for each, minute in (first, 10), (second, 20):
        wait_until(minute + 0.1)
        assert read(server, each["id"])["state"] == "active"
    assert calendar(server, "ran-0") == [(20, 600, 0), (35, 0, 0)]


def test_slices_that_come_later_do_not_take_the_room_of_bookings(start, scripted):
    server = start("ran-0", "ran-1", "ran-2")
    for id in scripted:
        scripted[id].capacity = 2
    answers = [book(server, mbps=500) for _ in range(8)]
    assert [each.status_code for each in answers] == [202] * 6 + [409] * 2
    assert no_room(create(server, throughput_mbps=500)) == ("ran", 20, None)
    admitted(server, throughput_mbps=500, end_time=at(10))
    wait_until(10.2)
    assert {read(server, each.json()["id"])["state"] for each in answers[:6]} == {"active"}
    settles(server, scripted)


def test_a_held_slice_counts_up_to_its_end(start):
    server = start("ran-0")
    held = admitted(server, throughput_mbps=600, end_time=at(12))
    assert no_room(book(server)) == ("ran", 12, 22)
    server.http.delete(f"/v1/slices/{held['id']}")
    booked(server)


def test_a_booking_moves_to_let_in_what_could_go_nowhere_else(start):
    server = start("ran-0", "ran-1")
    first = booked(server)
    (taken,) = first["pencilled"].values()
    assert providers_of(admitted(server, throughput_mbps=600, pin=[taken])) == [taken]
    assert read(server, first["id"])["pencilled"]["ran"] != taken
    assert no_room(create(server, throughput_mbps=600))[0] == "ran"
    wait_until(10.1)
    assert read(server, first["id"])["state"] == "active"


@pytest.mark.parametrize("end_time", [at(15), None])
def test_an_extension_into_a_booking_moves_it_or_is_refused(start, scripted, end_time):
    server = start("ran-0")
    held, later = admitted(server, throughput_mbps=600, end_time=at(10)), booked(server)
    assert no_room(patch(server, held, end_time=end_time))[:2] == ("ran", 20)
    assert minutes(read(server, held["id"])["end_time"]) == 10
    register(server, scripted, "ran-1", capacity_mbps=1000)
    patch(server, held, end_time=end_time).raise_for_status()
    assert read(server, later["id"])["pencilled"] == {"ran": "ran-1"}


def test_a_booking_is_changed_only_within_the_room(start):
    server = start("ran-0")
    first, *_ = booked(server), booked(server, 20, 30), booked(server, mbps=300)
    for change in {"end_time": at(25)}, {"throughput_mbps": 800}:
        assert no_room(patch(server, first, **change))[0] == "ran"
    assert read(server, first["id"]) == first
    patch(server, first, throughput_mbps=700, start_time=at(5)).raise_for_status()
    assert calendar(server, "ran-0")[1:3] == [(5, 0, 700), (10, 0, 1000)]


def test_the_camara_route_keeps_the_same_calendar(start):
    server = start("ran-0")
    qos = {"downStreamDelayBudget": {"value": 90}, "downStreamRatePerDevice": amount(600, "Mbps")}
    body = booking(qos, serviceTime={"startDate": at(10), "endDate": at(20)})
    first, second = (server.http.post(SLICES, json=body) for _ in range(2))
    assert first.status_code == 201
    message = error(second, 422, second.json()["code"])
    assert "'ran'" in message
    assert at(20) in message


def test_replicas_never_promise_the_same_room(orchestrate, postgres, scripted):
    db = postgres.new_database()
    replicas = side_by_side(lambda _: orchestrate(db=db, audit_interval=60), range(2), 2)
    for id in "ran-0", "ran-1":
        register(replicas[0], scripted, id, capacity_mbps=1000)
    answers = side_by_side(lambda n: book(replicas[n % 2], mbps=500), range(10), 10)
    assert sorted(each.status_code for each in answers) == [202] * 4 + [409] * 6
    for replica in replicas:
        assert calendar(replica, "ran-1")[1] == (10, 0, 1000)


LOSSES = {
    "drain": lambda server, id: configure(server, id, draining=True),
    "removal": lambda server, id: server.http.delete(f"/v1/providers/{id}").raise_for_status(),
    "less capacity": lambda server, id: configure(server, id, capacity_mbps=100),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_booking_that_loses_its_room_moves_or_is_at_risk(start, scripted, loss):
    server = start("ran-0", "ran-1")
    one, other = booked(server), booked(server)
    with stream(server) as events:
        LOSSES[loss](server, one["pencilled"]["ran"])
        event = next(each for each in events if each["data"].get("at_risk"))
    assert (event["subject"], event["data"]["state"]) == (one["id"], "scheduled")
    assert [each["id"] for each in listed(server, at_risk=True)] == [one["id"]]
    assert read(server, other["id"])["pencilled"] == other["pencilled"]
    register(server, scripted, "ran-2", capacity_mbps=1000)
    eventually(lambda: not listed(server, at_risk=True))
    assert read(server, one["id"])["pencilled"] == {"ran": "ran-2"}


def test_a_learnt_capacity_puts_a_booking_at_risk_and_refuses_none(orchestrate, scripted):
    server = orchestrate("ran-0", audit_interval=60)
    scripted["ran-0"].capacity = 3
    early = [booked(server, 60, 70, mbps=100) for _ in range(5)]
    for _ in range(4):
        made = [create(server, throughput_mbps=100, end_time=at(30)) for _ in range(5)]
        time.sleep(1)
        for each in made[:3]:
            server.http.delete(each.headers["location"])
    eventually(lambda: len(listed(server, at_risk=True)) == 2)
    assert {each["id"] for each in listed(server, at_risk=True)} == {x["id"] for x in early[3:]}
    late = booked(server, 60, 70, mbps=100)
    assert late["predicted_acceptance"] < 0.5
    assert "seem full" in late["at_risk"]["reason"]
    assert booked(server, 70, 80, mbps=100)["predicted_acceptance"] > 0.9


def test_a_booking_that_misses_its_start_is_counted_until_it_is_served(start, scripted):
    def unserved():
        metrics = server.http.get("/metrics").text.splitlines()
        (gauge,) = (x.split()[1] for x in metrics if x.startswith("railslice_bookings_unserved"))
        stats = server.http.get("/v1/stats").json()
        return float(gauge), stats["unserved"], len(listed(server, unserved=True))

    server = start("ran-0")
    late, scripted["ran-0"].capacity = booked(server), 0
    wait_until(9.9)
    assert unserved() == (0, 0, 0)
    wait_until(10.5)
    assert unserved() == (1, 1, 1)
    assert read(server, late["id"])["at_risk"]
    scripted["ran-0"].capacity = 1
    wait_until(12)
    assert not reaches(server, late["id"], "active")["at_risk"]
    assert unserved() == (0, 0, 0)


def test_a_full_site_leaves_the_providers_other_sites_open(orchestrate, scripted):
    server = orchestrate(audit_interval=60)
    sites = {"harbour": {"capacity_mbps": 1000}, "mine": {"capacity_slices": 2}}
    register(server, scripted, "ran-0", sites=sites, capacity_slices=4)
    booked(server, site="harbour")
    assert no_room(book(server, site="harbour")) == ("ran", 20, 30)
    assert [book(server, site="mine").status_code for _ in range(3)] == [202, 202, 409]
    assert [book(server, mbps=1, site="harbour").status_code for _ in range(2)] == [202, 409]
    assert calendar(server, "ran-0", site="mine")[1] == (10, 0, 1200)
    problem(server.http.get("/v1/providers/ran-0/calendar?site=moon"), 422, "invalid")


def test_the_calendar_outlasts_a_restart(start):
    server = start("ran-0")
    admitted(server, throughput_mbps=600, end_time=at(5)), booked(server)
    before = calendar(server, "ran-0")
    server.stop()
    server = start()
    assert calendar(server, "ran-0") == before
    assert no_room(book(server, 1, 8)) == ("ran", 20, 27)
