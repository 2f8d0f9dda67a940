"""Slices on a provider that has stopped answering."""

import pytest

from tests.support.checks import (
    admitted,
    audited,
    configure,
    listed,
    provider,
    providers_of,
    read,
    register,
    reservation_ids,
    settles,
)
from tests.support.scripted import Pause
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


def risk_of(server, slice_):
    return read(server, slice_["id"])["at_risk"]


@pytest.mark.parametrize("death", ["errors", "hangs"])
def test_they_are_at_risk_and_stay_where_they_are(orchestrate, scripted, death):
    server, core = orchestrate("ran-0", "core-0", "core-1"), scripted["core-0"]
    hit, spared = admitted(server, pin=["core-0"]), admitted(server, pin=["core-1"])
    if death == "errors":
        core.die()
    else:
        configure(server, "core-0", call_timeout_s=0.3)
        # The listing that is on its way may still have the longer deadline.
        audited(core, 2)
        core.hooks = dict.fromkeys(("GET", "DELETE"), hang := Pause())
    risk = eventually(lambda: risk_of(server, hit))
    assert risk["reason"].startswith("core-0 is down")
    assert risk["since"] == provider(server, "core-0")["down_since"]
    audited(scripted["core-1"])
    now = read(server, hit["id"])
    assert (now["state"], now["allocations"]) == ("active", hit["allocations"])
    assert "at risk" in now["reason"]
    assert risk_of(server, spared) is None
    for query in ({"at_risk": True}, {"provider": "core-0"}):
        assert [each["id"] for each in listed(server, **query)] == [hit["id"]]
    assert server.http.get("/v1/stats").json()["at_risk"] == 1
    assert "railslice_slices_at_risk 1" in server.http.get("/metrics").text
    if death == "hangs":
        hang.resume()
    core.hooks = {}
    configure(server, "core-0", call_timeout_s=None)
    eventually(lambda: risk_of(server, hit) is None)
    assert provider(server, "core-0")["down_since"] is None
    eventually(lambda: provider(server, "core-0")["last_error"] is None)


def test_with_the_setting_they_move_and_the_old_one_goes_when_it_can(orchestrate, scripted):
    server = orchestrate("ran-0", "core-0", auto_move=True)
    made, pinned = admitted(server), admitted(server, pin=["core-0"])
    register(server, scripted, "core-1")
    scripted["core-0"].die()
    moved = eventually(lambda: "moved" in (now := read(server, made["id"]))["reason"] and now)
    assert (providers_of(moved), moved["at_risk"]) == (["ran-0", "core-1"], None)
    assert "degraded" not in [event["state"] for event in moved["history"]]
    eventually(lambda: "could not be moved" in read(server, pinned["id"])["reason"])
    assert [each["id"] for each in listed(server, provider="core-0")] == [pinned["id"]]
    scripted["core-0"].hooks = {}
    settles(server, scripted)
    assert reservation_ids(pinned) <= scripted.held()


def test_a_restart_neither_forgets_an_outage_nor_prolongs_it(orchestrate, scripted, database):
    server = orchestrate("core-0", db=database)
    made = admitted(server)
    scripted["core-0"].die()
    risk = eventually(lambda: risk_of(server, made))
    server.stop()
    server = orchestrate(db=database)
    audited(scripted["core-0"], 3)
    assert (risk_of(server, made), provider(server, "core-0")["health"]) == (risk, "down")
    server.stop()
    scripted["core-0"].hooks = {}
    server = orchestrate(db=database)
    eventually(lambda: risk_of(server, made) is None)


def test_counters_start_at_zero(orchestrate):
    metrics = orchestrate("core-0").http.get("/metrics").text
    for name in (
        'repairs_total{kind="lost"}',
        'admissions_total{outcome="refused"}',
        'controller_failures_total{provider="core-0"}',
    ):
        assert f"railslice_{name} 0" in metrics
