import logging
import time

import pytest
from starlette.responses import Response

from tests.standards.bookings import (
    CREDENTIAL,
    SECRET,
    SLICES,
    Sink,
    book,
    booking,
    error,
    from_now,
)
from tests.support.checks import listed, reaches, read
from tests.support.scripted import Pause
from tests.support.servers import serve_app
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


def stored_sink(server, id):
    return server.run(server.service.store.slices.load(id)).sink


def book_for_tomorrow(server, sink, **end):
    period = {"startDate": from_now(days=1), **end}
    return book(server, booking(serviceTime=period, sink=sink.url, sinkCredential=CREDENTIAL))


def start_now(server, id, **change):
    change["start_time"] = from_now(seconds=0)
    server.http.patch(f"/v1/slices/{id}", json=change).raise_for_status()


def test_an_event_carries_the_booking_the_token_and_the_correlator(server, sink):
    body = booking(sink=sink.url, sinkCredential=CREDENTIAL)
    id = book(server, body, headers={"x-correlator": "c-3"})
    eventually(lambda: stored_sink(server, id) is None)
    [(_, headers, event)] = sink.calls
    assert headers["content-type"] == "application/cloudevents+json"
    assert (headers["authorization"], headers["x-correlator"]) == (f"Bearer {SECRET}", "c-3")
    assert event["type"] == "org.camaraproject.network-slice-booking.v0.status-changed"
    assert (event["specversion"], event["source"]) == ("1.0", f"{SLICES}/{id}")
    assert event["data"] == server.http.get(event["source"]).json()


def test_the_credential_goes_to_the_sink_alone(server, sink, scripted, caplog):
    caplog.set_level(logging.DEBUG, "railslice")
    sink.answers = [Response(status_code=401)]
    id = book_for_tomorrow(server, sink)
    paths = [f"{SLICES}/{id}", f"/v1/slices/{id}", "/v1/slices", "/metrics"]
    paths.append(f"/3GPPManagement/NSProvMnS/v1/ServiceProfiles/{id}")
    seen = [server.http.get(path).raise_for_status().text for path in paths]
    start_now(server, id)
    eventually(lambda: len(sink.calls) == 2)
    seen += [event for _, _, event in sink.calls] + [vars(line) for line in caplog.records]
    seen += [(provider.puts, provider.headers) for provider in scripted.values()]
    assert "callback given up" in caplog.text
    assert SECRET not in repr(seen)


def test_events_come_in_order_and_show_native_changes(server, sink):
    sink.answers = [Response(status_code=503)]
    id = book_for_tomorrow(server, sink)
    start_now(server, id, delay_ms=70)
    eventually(lambda: stored_sink(server, id) is None)
    assert sink.statuses() == ["scheduled", "scheduled", "active"]
    first, repeated, last = (event for _, _, event in sink.calls)
    assert first["id"] == repeated["id"] != last["id"]
    assert last["data"]["sliceQosProfile"]["downStreamDelayBudget"]["value"] == 70


def test_a_change_during_a_delivery_does_not_repeat_the_event(server, sink):
    sink.pause = Pause()
    id = book_for_tomorrow(server, sink)
    eventually(lambda: sink.pause.waiting)
    start_now(server, id)
    sink.pause.resume()
    eventually(lambda: stored_sink(server, id) is None)
    assert sink.statuses() == ["scheduled", "active"]


def test_a_booking_that_is_refused_at_its_start_is_tried_again(server, sink, scripted):
    id = book_for_tomorrow(server, sink)
    scripted["ran-0"].min_delay_ms = 1000
    start_now(server, id)
    eventually(lambda: "trying again" in read(server, id)["reason"])
    assert server.http.get(f"{SLICES}/{id}").json()["status"] == "reserving"
    scripted["ran-0"].min_delay_ms = 0
    eventually(lambda: sink.statuses() == ["scheduled", "active"])


def test_a_booking_that_is_refused_until_its_end_says_so(server, sink, scripted):
    id = book_for_tomorrow(server, sink)
    scripted["ran-0"].min_delay_ms = 1000
    start_now(server, id, end_time=from_now(seconds=2.5))
    eventually(lambda: sink.statuses() == ["scheduled", "failed"])
    assert any("ran-0 refused" in event["reason"] for event in read(server, id)["history"])
    assert "before its end time" in error(server.http.get(f"{SLICES}/{id}"), 404, "NOT_FOUND")


def test_a_booking_that_ends_before_it_could_start_says_so(server, sink, clock):
    id = book_for_tomorrow(server, sink, endDate=from_now(days=2))
    eventually(lambda: not stored_sink(server, id).unsent)
    clock.step_clock(3 * 86_400)
    eventually(lambda: stored_sink(server, id) is None)
    assert sink.statuses() == ["scheduled", "failed"]


def test_a_refused_booking_keeps_no_credential(server, sink, scripted):
    scripted["ran-0"].min_delay_ms = 1000
    server.http.post(SLICES, json=booking(sink=sink.url, sinkCredential=CREDENTIAL))
    [failed] = listed(server, state="failed")
    assert stored_sink(server, failed["id"]) is None


def test_a_sink_that_is_gone_is_not_called_again(server, sink):
    sink.answers = [Response(status_code=410)]
    id = book_for_tomorrow(server, sink)
    eventually(lambda: stored_sink(server, id) is None)
    start_now(server, id)
    reaches(server, id, "active")
    assert sink.statuses() == ["scheduled"]


def test_the_next_try_waits_for_retry_after(server, sink):
    sink.answers = [Response(None, 429, {"Retry-After": "600"})]
    id = book_for_tomorrow(server, sink)
    eventually(lambda: stored_sink(server, id).failures)
    assert stored_sink(server, id).send_at > time.time() + 500


def test_the_eighth_failure_is_the_last(server, sink):
    id = book_for_tomorrow(server, sink)
    eventually(lambda: not stored_sink(server, id).unsent)
    sink.answers = [Response(status_code=503)] * 9
    start_now(server, id)
    eventually(lambda: stored_sink(server, id) is None, 300)
    assert sink.statuses() == ["scheduled"] + ["active"] * 8


def test_a_redirect_is_not_followed(server, sink):
    sink.answers = [Response(status_code=307, headers={"Location": f"{sink.url}-moved"})]
    id = book(server, booking(sink=sink.url))
    eventually(lambda: stored_sink(server, id) is None)
    assert [path for path, _, _ in sink.calls] == ["/events"]


def test_only_allowed_hosts_are_taken(server, running):
    other = running(serve_app(Sink().app()))
    response = server.http.post(SLICES, json=booking(sink=f"{other.url}/events"))
    assert "not allowed" in error(response, 400, "INVALID_ARGUMENT")


def test_by_default_no_host_is_allowed(orchestrate, sink):
    response = orchestrate("ran-0").http.post(SLICES, json=booking(sink=sink.url))
    assert "not allowed" in error(response, 400, "INVALID_ARGUMENT")


def test_after_a_restart_the_sink_is_called_if_it_is_still_allowed(orchestrate, sink):
    first = orchestrate("ran-0", callback_hosts=(sink.host,))
    ids = [book_for_tomorrow(first, sink) for _ in range(2)]
    eventually(lambda: not any(stored_sink(first, id).unsent for id in ids))
    first.stop()
    for id, hosts in zip(ids, [(sink.host,), ()], strict=True):
        server = orchestrate("ran-0", callback_hosts=hosts)
        start_now(server, id)
        eventually(lambda: stored_sink(server, id) is None)  # noqa: B023
        server.stop()
    assert sink.statuses() == ["scheduled", "scheduled", "active"]
    assert sink.calls[-1][2]["data"]["sliceId"] == ids[0]
