"""Both standards, with a provider that takes its time."""

import pytest

from tests.standards.bookings import SESSIONS, SLICES, book, booking, error, from_now
from tests.standards.test_threegpp import PROFILES
from tests.support.checks import listed, reaches
from tests.support.scripted import Provisioning
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

AT_ONCE = {"Prefer": "respond-async"}
ORDERS = {SESSIONS: booking(), SLICES: booking(), PROFILES: {"dLLatency": 90}}


@pytest.fixture
def slow(scripted):
    hook = scripted["core-0"].hooks["PUT"] = Provisioning()
    return hook


def order(server, path, **headers):
    response = server.http.post(path, json=ORDERS[path], headers=AT_ONCE | headers)
    assert (response.status_code, response.json()["status"]) == (201, "reserving")
    return response.headers["location"]


@pytest.mark.parametrize("path", ORDERS)
def test_it_is_created_at_once_and_becomes_active_later(server, slow, path):
    location = order(server, path, **{"Idempotency-Key": "k"})
    assert order(server, path, **{"Idempotency-Key": "k"}) == location
    assert server.http.get(location).json()["status"] == "reserving"
    slow.finish()
    eventually(lambda: server.http.get(location).json()["status"] == "active")
    assert len(listed(server)) == 1


@pytest.mark.parametrize("path", ORDERS)
def test_deleting_cancels_it(server, scripted, slow, path):
    location = order(server, path)
    eventually(lambda: slow.polls and scripted.held())
    assert server.http.delete(location).status_code == 204
    assert server.http.get(location).status_code == 404
    reaches(server, location.rpartition("/")[2], "released")
    assert not scripted.held()


@pytest.mark.parametrize("path", ORDERS)
def test_after_a_late_refusal_it_is_not_found_and_says_why(server, scripted, slow, path):
    location = order(server, path)
    scripted["core-0"].min_delay_ms = 1000
    slow.finish()
    eventually(lambda: server.http.get(location).status_code == 404)
    assert "core-0 refused" in server.http.get(location).text


def test_no_share_is_listed_until_every_domain_holds_its_own(server, scripted, slow):
    shares = f"{order(server, PROFILES)}/SliceProfiles"
    eventually(lambda: slow.polls and scripted.held())
    shown = server.http.get(shares).json()
    assert (shown["status"], shown["sliceProfiles"], shown["transport"]) == ("reserving", [], [])


@pytest.mark.parametrize(("least_ms", "status"), [(0, "active"), (1000, "failed")])
def test_the_sink_is_told_the_outcome(server, scripted, sink, slow, least_ms, status):
    id = book(server, booking(sink=sink.url), headers=AT_ONCE)
    eventually(lambda: slow.polls)
    assert sink.calls == []
    scripted["core-0"].min_delay_ms = least_ms
    slow.finish()
    eventually(lambda: sink.statuses() == [status])
    assert sink.calls[0][2]["data"]["sliceId"] == id


def test_the_sink_is_told_of_a_booking_that_ends_while_it_is_reserved(server, sink, slow):
    period = {"startDate": from_now(seconds=-1), "endDate": from_now(seconds=2)}
    id = book(server, booking(sink=sink.url, serviceTime=period), headers=AT_ONCE)
    eventually(lambda: sink.statuses() == ["failed"])
    assert "end time" in error(server.http.get(f"{SLICES}/{id}"), 404, "NOT_FOUND")
