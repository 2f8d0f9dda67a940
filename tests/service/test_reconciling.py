"""Awkward cases of the invariant."""

import asyncio

from starlette.responses import JSONResponse

from railslice.providers import streams
from railslice.providers.events import Event
from tests.support.checks import admitted, listed, settles
from tests.support.waiting import eventually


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


def test_nothing_stays_at_a_providers_old_address(orchestrate, scripted):
    server = orchestrate("ran-0")
    deleted, kept = admitted(server), admitted(server)
    moved = {"domain": "ran", "url": f"{scripted.url}/ran-new"}
    assert server.http.put("/v1/providers/ran-0", json=moved).status_code == 200
    server.http.delete(f"/v1/slices/{deleted['id']}")
    eventually(lambda: scripted["ran-new"].held and not scripted["ran-0"].held)
    settles(server, scripted)
    assert [each["id"] for each in listed(server, state="active", cursor="", limit="")] == [
        kept["id"]
    ]


def test_a_replay_that_trickles_in_is_not_taken_for_new_events(monkeypatch):
    monkeypatch.setattr(streams, "_REPLAY_PAUSE_S", 0.5)
    numbers = iter(range(1, 100))

    class Trickle:
        async def next(self):
            await asyncio.sleep(0.02)
            return [Event(str(next(numbers)), b"{}") for _ in range(2)]

    assert asyncio.run(streams._unseen(Trickle(), 59)) == [Event("60", b"{}")]
