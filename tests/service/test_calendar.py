"""Bookings against the room that providers declare, or are learnt to have."""

import asyncio
import time
from datetime import UTC, datetime, timedelta

import pytest

from railslice.slices.calendar import StoredDiary
from railslice.slices.lifecycle import Lifecycle
from railslice.store.errors import RoomTakenError
from tests.service.test_events import stream
from tests.standards.bookings import SLICES, amount, booking, error
from tests.support.checks import (
    admitted,
    configure,
    create,
    in_background,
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
from tests.support.scripted import Pause, Provisioning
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


@pytest.mark.parametrize(
    "terms", [{"min_acceptance": 0.3}, {"max_attempts": 1}], ids=lambda terms: next(iter(terms))
)
def test_a_live_circuit_takes_booked_room_if_it_must(orchestrate, scripted, terms):
    server = orchestrate("ran-0", audit_interval=2)
    live = admitted(server, throughput_mbps=600, **terms)
    register(server, scripted, "ran-9", capacity_mbps=1000)
    later = booked(server, 10_000, 10_010, pin=["ran-9"])
    scripted["ran-0"].capacity, scripted["ran-0"].held = 0, {}
    eventually(lambda: providers_of(read(server, live["id"])) == ["ran-9"], 120)
    eventually(lambda: read(server, later["id"])["at_risk"])


def test_the_room_of_a_degraded_slice_is_not_sold(orchestrate, scripted):
    server = orchestrate(audit_interval=2)
    register(server, scripted, "ran-0", capacity_mbps=1000)
    live = admitted(server, throughput_mbps=600, end_time=at(15))
    scripted["ran-0"].capacity, scripted["ran-0"].held = 0, {}
    reaches(server, live["id"], "degraded")
    assert no_room(book(server)) == ("ran", 15, 25)


@pytest.mark.parametrize(("before", "after"), [((600, 10), (300, 20)), ((100, 30), (800, 10))])
def test_size_and_end_can_change_together(orchestrate, scripted, before, after):
    server = orchestrate(audit_interval=60)
    register(server, scripted, "ran-0", capacity_mbps=1000)
    held, later = (
        admitted(server, throughput_mbps=before[0], end_time=at(before[1])),
        booked(server),
    )
    scripted["ran-0"].hooks["DELETE"] = pause = Pause()
    change = in_background(patch, server, held, throughput_mbps=after[0], end_time=at(after[1]))
    time.sleep(2)
    pause.resume()
    assert change.result().json()["throughput_mbps"] == after[0]
    assert read(server, later["id"])["history"] == later["history"], "it was never at risk"


def test_a_plan_that_the_store_keeps_refusing_comes_to_an_end(start, scripted, monkeypatch):
    def refuse(*_):
        raise RoomTakenError("no room")

    server = start("ran-0")
    register(server, scripted, "ran-1")
    held = admitted(server, pin=["ran-1"])
    scripted["ran-1"].capacity = 0
    configure(server, "ran-0", price=9)
    monkeypatch.setattr("railslice.store.room._check_room", refuse)
    response = patch(server, held, pin=None, throughput_mbps=5, objective="cheapest")
    assert response.status_code == 409
    assert len(scripted["ran-1"].puts) > 1
    assert not read(server, held["id"])["changing"]


@pytest.mark.parametrize("window", [(10, 20), (-1, 20)])
def test_a_repeated_key_is_not_refused_the_room_that_it_took(start, window):
    server = start("ran-0")
    answers = side_by_side(lambda _: book(server, *window, key="k"), range(3), 3)
    assert "no-providers" not in str([each.text for each in answers])
    assert len(listed(server)) == 1


def test_a_booking_whose_start_passes_as_it_is_made_holds_up_no_other(start, scripted, monkeypatch):
    server, plain = start("ran-0"), Lifecycle._book

    async def slowly(*arguments):
        await asyncio.sleep(1)
        return await plain(*arguments)

    monkeypatch.setattr(Lifecycle, "_book", slowly)
    scripted["ran-0"].hooks["PUT"] = Provisioning("1")
    waiting = in_background(book, server, 0.01, 5)
    time.sleep(2)
    booked(server)
    assert not waiting.done()


def test_a_booking_that_cannot_be_planned_keeps_no_other_from_moving(start, monkeypatch):
    server, plain = start("ran-0", "ran-1"), StoredDiary.book
    sound, odd = (booked(server, mbps=1, delay_ms=ms) for ms in (100, 77))

    async def picky(diary, need):
        assert need.sla.delay_ms != 77, "a fault in a solver"
        return await plain(diary, need)

    monkeypatch.setattr(StoredDiary, "book", picky)
    configure(server, sound["pencilled"]["ran"], draining=True)
    eventually(lambda: read(server, sound["id"])["pencilled"] != sound["pencilled"])
    assert "a fault in a solver" in eventually(lambda: read(server, odd["id"])["at_risk"])["reason"]


def test_a_start_that_is_brought_forward_is_not_late_at_once(start, scripted):
    server = start("ran-0")
    later, scripted["ran-0"].hooks["PUT"] = booked(server), Provisioning("1")
    wait_until(2)
    patch(server, later, start_time=None).raise_for_status()
    assert not listed(server, unserved=True)
    wait_until(3)
    assert listed(server, unserved=True)


@pytest.mark.parametrize("per", ["site", "controller"])
def test_what_holds_one_slice_takes_one_booking(orchestrate, scripted, per):
    server = orchestrate()
    register(server, scripted, "ran-0", options={"one_slice_per": per})
    assert [book(server).status_code for _ in range(2)] == [202, 409]


def test_the_pages_of_a_calendar_end_with_time_itself(start):
    server, query = start("ran-0"), {"limit": 1}
    times = {"start_time": "9999-12-31T10:00:00Z", "end_time": "9999-12-31T23:59:59.9Z"}
    create(server, **times).raise_for_status()
    first = server.http.get("/v1/providers/ran-0/calendar", params=query).json()
    query["start"] = first["next_start"]
    last = server.http.get("/v1/providers/ran-0/calendar", params=query).json()
    assert (last["steps"][0]["booked_slices"], last["next_start"]) == (1, None)
