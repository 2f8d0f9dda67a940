"""The benchmarks run, and count what they say. How fast anything is, is not tested."""

import sys

import pytest

from tests.simulator.sim import sim

BRIEFLY = ("--seconds", 0.2, "--rounds", 1, "--json")


@pytest.mark.slow
def test_the_benchmark_compares_relays_and_releases():
    figures = sim("bench", "--beside", sys.executable, *BRIEFLY)["relays"]
    cpu_ms = [figures[f"{side}_cpu_for_a_slice_ms"] for side in ("railslice", "other_release")]
    assert figures["times_the_cpu_of_the_other_release"] == pytest.approx(cpu_ms[0] / cpu_ms[1])
    ratio = figures["railslice_at_32_clients_per_s"] / figures["httpx_relay_at_32_clients_per_s"]
    assert figures["times_the_httpx_relay"] == pytest.approx(ratio)


@pytest.mark.slow
def test_slow_controllers_bound_both_sides():
    figures = sim("bench", "slow", *BRIEFLY)["slow"]
    for side in ("aiohttp_relay", "railslice"):
        assert 0 < figures[f"{side}_at_32_clients_per_s"] <= 32 / 0.2


@pytest.mark.slow
@pytest.mark.parametrize(("part", "least_s"), [("healing", 2), ("starts", 3)])
def test_a_backlog_is_worked_off_with_nothing_lost(part, least_s):
    figures = sim("bench", part, "--backlog", 40, "--json")[part]
    assert figures["least_time_s"] == pytest.approx(least_s)
    assert min(figures["times_the_least"], figures["calls_a_slice"]) >= 1
    assert (figures["lost"], figures["orphaned"], figures["other_bookings_missed"]) == (0, 0, 0)
    assert figures["latest_other_start_s"] > 0 < figures["latest_other_end_s"]


@pytest.mark.slow
def test_settling_is_measured_at_four_speeds():
    figures = sim("bench", "settling", "--backlog", 10, "--json")["settling"]
    for write_ms in (5, 25, 50, 100):
        assert figures[f"{write_ms}_ms_a_write:_all_active_after_s"] > 10 * write_ms / 1000


@pytest.mark.slow
def test_an_evacuation_survives_a_kill_with_no_slice_ever_bare():
    figures = sim("bench", "evacuation", "--backlog", 400, "--json")["evacuation"]
    assert 0 < figures["moved_before_the_kill"] < figures["moved"] == 400
    for name in ("stuck", "still_held_there", "ever_without_a_domain", "lost", "orphaned"):
        assert figures[name] == 0, name


@pytest.mark.slow
def test_a_hanging_providers_slices_are_at_risk_and_can_move():
    figures = sim("bench", "outage", "--backlog", 10, "--json")["outage"]
    assert min(figures["all_at_risk_after_s"], figures["all_moved_after_s"]) > 4
    assert figures["not_active_after_the_move"] == 0


@pytest.mark.slow
def test_nothing_that_was_acknowledged_is_lost_in_a_switchover():
    figures = sim("bench", "switchover", "--seconds", 1, "--json")["switchover"]
    for fate in ("read_only", "crashed", "left_alone"):
        assert figures[f"{fate}:_acknowledged_before"] > 0
        for name in ("acknowledged_and_gone", "lost", "orphaned", "stopped_for_recovery"):
            assert figures[f"{fate}:_{name}"] == 0, (fate, name)
