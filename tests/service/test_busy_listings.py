"""Controllers whose rate limit also counts the reads of their listing."""

import itertools

import pytest
from starlette.responses import Response

from railslice.store.backup import back_up
from tests.support.checks import admitted, audited, provider, read, reservation_ids, settles
from tests.support.scripted import answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

BUSY = Response(status_code=429, headers={"Retry-After": "0.05"})


def every_other_call():
    """A hook for a limit that allows no burst."""
    turned_away = itertools.cycle((True, False))

    async def hook(carry_out):
        return BUSY if next(turned_away) else carry_out()

    return hook


def test_a_loss_is_found_where_two_listings_in_a_row_are_too_many(orchestrate, scripted):
    server, ran = orchestrate("ran-0", audit_interval=0.02), scripted["ran-0"]
    made = admitted(server)
    audited(ran, 2)
    ran.hooks["GET"] = every_other_call()
    ran.held.clear()
    eventually(lambda: ran.held, 10)
    settles(server, scripted)
    assert reservation_ids(read(server, made["id"])) != reservation_ids(made)


def test_a_recovery_waits_for_a_busy_listing(orchestrate, scripted, tmp_path):
    original = orchestrate("ran-0")
    back_up(str(tmp_path / "railslice.db"), copy := tmp_path / "copy.db")
    admitted(original)
    original.stop()
    server = orchestrate(db=copy, audit_interval=3600)
    eventually(lambda: server.http.get("/v1/stats").json()["recovery_since"])
    scripted["ran-0"].hooks["GET"] = every_other_call()
    result = server.http.post("/v1/recovery", json={"action": "adopt"}).json()
    assert (result["adopted"], result["unreadable"]) == (1, {})


def test_a_listing_that_stays_busy_says_so(orchestrate, scripted):
    scripted["ran-0"].hooks["GET"] = answering(BUSY)
    server = orchestrate("ran-0")
    assert "busy" in eventually(lambda: provider(server, "ran-0")["last_error"], 120)
    assert provider(server, "ran-0")["health"] == "up"
