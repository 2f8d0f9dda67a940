"""The yardsticks for providers that fill up, and Railslice beside them."""

import itertools

import pytest

from railslice_controller.world import NOTHING, Holdings, Request, World, load_scenario
from railslice_sim.compare.methods import Baseline, choose_methods
from railslice_sim.compare.oracles import fastest_first, slowest_fit
from railslice_sim.compare.play import play
from railslice_sim.compare.results import summarise


def summary(world, method, steps, seeds=(1000,)):
    scenario, (chosen,) = load_scenario(world), choose_methods([method])
    runs = {seed: list(play(scenario, seed, chosen, steps)) for seed in seeds}
    return summarise(world, method, runs)


@pytest.mark.parametrize("budget_ms", [5, 14, 20, 35, 80])
def test_the_oracles_agree_with_brute_force(budget_ms):
    world, request = World(load_scenario("pipes"), 1000), Request(0, 0, budget_ms, 100, 1)
    held = {id: Holdings(1, 5000) for id in ("ran-0", "core-3")}
    floors = {id: x.floor_ms(0, 100, held.get(id, NOTHING)) for id, x in world.rules.items()}
    selections = itertools.product(*world.scenario.providers().values())
    fitting = [total for each in selections if (total := sum(map(floors.get, each))) <= budget_ms]
    for oracle, best in (fastest_first, min), (slowest_fit, max):
        asks = oracle(world, request, held)
        assert all(delay_ms >= floors[id] for id, delay_ms in asks.items())
        assert sum(map(floors.get, asks)) == pytest.approx(best(fitting, default=0), rel=0.02)


def test_calls_and_carried_throughput_are_counted():
    world = World(load_scenario("floors"), 1000)
    requests = [world.requests(step)[0] for step in range(20)]
    held = sum(x.throughput_mbps * min(x.hold_steps, 20 - x.step) for x in requests)
    result = summary("floors", "fastest-first", 20)
    assert (result.admitted, result.calls_per_slice) == (1, 6)
    assert result.carried_mbps == pytest.approx(held / 20)


def test_a_failed_request_costs_its_asks_and_the_release_of_what_was_granted():
    method = Baseline("", lambda *_: {"ran-0": 1e3, "transport-0": 1e3, "core-0": 0.0})
    (step,) = play(load_scenario("floors"), 1000, method, 1)
    assert (step.admitted, step.calls, step.carried_mbps) == (False, 5, 0)


def test_the_yardsticks_rank_as_expected_where_providers_fill_up():
    methods = "random-retry", "fastest-first", "slowest-fit"
    low, middle, high = (summary("pipes", each, 250, (1000, 1001)).admitted for each in methods)
    assert 0.6 < low < 0.8 < middle < high - 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("world", "steps"), [("pipes", 200), ("slots", 200), ("bursts", 20)])
def test_railslice_comes_close_to_the_oracle_and_knows_its_chances(world, steps):
    ours, oracle = (summary(world, method, steps) for method in ("railslice", "slowest-fit"))
    assert ours.admitted > oracle.admitted - 0.06
    assert ours.acceptance > 0.75
    assert ours.predicted == pytest.approx(ours.acceptance, abs=0.08)


@pytest.mark.slow
def test_the_cheapest_objective_pays_less_and_loses_few_requests():
    methods = "railslice", "price-blind", "cheapest-fit"
    ours, blind, oracle = (summary("priced", method, 150) for method in methods)
    assert ours.cost < min(0.95 * blind.cost, 1.1 * oracle.cost)
    assert ours.admitted > oracle.admitted - 0.04


@pytest.mark.slow
def test_room_by_site_is_learnt():
    ours, blind = (summary("cells", method, 150) for method in ("railslice", "site-blind"))
    assert ours.acceptance > max(blind.acceptance, 0.85)


@pytest.mark.slow
def test_declared_capacities_keep_every_booking():
    ours, oracle = (summary("booked", method, 200) for method in ("railslice", "slowest-fit"))
    assert (ours.bookings > 50, ours.bookings_failed, oracle.bookings_failed) == (True, 0, 0)
    assert ours.admitted > 0.95 * oracle.admitted
