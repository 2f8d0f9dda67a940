"""Bookings on the command line."""

import time

import pytest

from tests.support.checks import register

pytestmark = pytest.mark.virtual


def test_a_calendar_is_shown_and_a_missed_start_is_trouble(railslice, serve, scripted):
    register(serve(audit_interval=60), scripted, "ran-0", capacity_mbps=1000)
    create = "slices", "create", "50ms", "--throughput"
    railslice(*create, "250", "--end", "+1h", "--objective", "cheapest")
    assert "ran-0" in railslice(*create, "500", "--start", "+10m", "--end", "+2h").out
    refused = railslice(*create, "500", "--start", "+20m", "--end", "+30m", code=3)
    assert "earliest window" in refused.err

    lines = railslice("providers", "calendar", "ran-0").out.splitlines()
    assert "1000 Mbps (declared)" in lines[1]
    assert [line[-26:] for line in lines[-4:]] == [
        "#####...............  25 %",
        "#####++++++++++.....  75 %",
        "++++++++++..........  50 %",
        "....................   0 %",
    ]
    later = railslice("providers", "calendar", "ran-0", "--start", "+90m", "--json").json()
    assert [step["booked_mbps"] for step in later["steps"]] == [500, 0]

    assert "Nothing is wrong" in railslice("status").out
    scripted["ran-0"].capacity = 0
    time.sleep(660)
    assert "1 booking past the start" in railslice("status").out
