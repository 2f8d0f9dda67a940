"""Awkward cases of the invariant."""

import time
from unittest.mock import AsyncMock

import pytest
from starlette.responses import JSONResponse, Response

from tests.support.checks import admitted, audited, listed, read, reservation_ids, settles
from tests.support.scripted import answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


def test_an_unreadable_listing_shows_on_the_provider_until_it_is_readable(orchestrate, scripted):
    async def nonsense(_):
        return JSONResponse({"reservations": []})

    def last_error():
        return server.http.get("/v1/providers/ran-0").json()["last_error"]

    scripted["ran-0"].hooks["GET"] = nonsense
    server = orchestrate("ran-0")
    assert eventually(last_error) == "listing its reservations: the listing is malformed"
    assert 'audit_failures_total{provider="ran-0"}' in server.http.get("/metrics").text
    del scripted["ran-0"].hooks["GET"]
    eventually(lambda: last_error() is None)


def test_a_moved_provider_keeps_its_cursor_and_nothing_at_its_old_address(orchestrate, scripted):
    scripted["ran-0"].events = scripted["ran-new"].events = [(1, {"delay_ms": 7, "accepted": True})]
    server = orchestrate("ran-0")
    deleted, kept = admitted(server), admitted(server)
    eventually(lambda: server.http.get("/v1/providers/ran-0").json()["last_event_id"] == "1")
    moved = {"domain": "ran", "url": f"{scripted.url}/ran-new"}
    assert server.http.put("/v1/providers/ran-0", json=moved).status_code == 200
    server.http.delete(f"/v1/slices/{deleted['id']}")
    eventually(lambda: scripted["ran-new"].held and not scripted["ran-0"].held)
    settles(server, scripted)
    assert eventually(lambda: scripted["ran-new"].stream_requests)[0] == "1"
    assert [each["id"] for each in listed(server, state="active", cursor="", limit="")] == [
        kept["id"]
    ]


def test_an_item_that_one_audit_misses_is_not_lost(orchestrate, scripted):
    listings = []

    async def skip_twice(carry_out):
        listings.append(carry_out() if len(listings) >= 2 else JSONResponse({"items": []}))
        return listings[-1]

    server = orchestrate("ran-0", audit_interval=0.05)
    made = admitted(server)
    scripted["ran-0"].hooks["GET"] = skip_twice
    eventually(lambda: len(listings) > 4)
    assert read(server, made["id"]) == made


def test_an_audit_reads_no_reservations_until_either_side_changes(
    orchestrate, scripted, monkeypatch
):
    async def with_etag(carry_out):
        etag = f'"{len(controller.held)}"'
        if controller.headers[-1].get("if-none-match") == etag:
            return Response(status_code=304)
        (response := carry_out()).headers["ETag"] = etag
        return response

    controller = scripted["ran-0"]
    controller.hooks["GET"] = with_etag
    server = orchestrate("ran-0")
    kept, gone = admitted(server), admitted(server)
    audited(controller, 3)
    store = server.service.store.reservations
    monkeypatch.setattr(store, "at", reads := AsyncMock(side_effect=store.at))
    audited(controller, 5)
    assert reads.call_count == 0
    # The record changes, and the listing does not.
    controller.hooks["DELETE"] = answering(Response(status_code=204))
    server.http.delete(f"/v1/slices/{gone['id']}")
    del controller.hooks["DELETE"]
    eventually(lambda: set(controller.held) == reservation_ids(kept))
    audited(controller, 3)
    controller.held.clear()
    eventually(lambda: controller.held)


def test_audits_wait_under_strain_but_not_for_ever(orchestrate, scripted, monkeypatch):
    orchestrate("ran-0", audit_interval=6)
    audited(controller := scripted["ran-0"], 2)
    monkeypatch.setattr("time.thread_time", time.monotonic)
    before = controller.listings
    time.sleep(120)
    assert 9 <= controller.listings - before <= 11
