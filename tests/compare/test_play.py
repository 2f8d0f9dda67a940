from dataclasses import replace

import pytest

from railslice.planning import Planner
from railslice_controller.world import Scenario, World, load_scenario
from railslice_sim.compare.baselines import optimal_asks, optimum
from railslice_sim.compare.episode import Step
from railslice_sim.compare.methods import ORACLES, Baseline, Learner, choose_methods
from railslice_sim.compare.play import play
from railslice_sim.compare.results import summarise


def small(name="paper", **changes):
    return load_scenario(name).model_copy(update={"providers_per_domain": 3, **changes})


@pytest.fixture
def heard(monkeypatch):
    """Every observation that any planner is given, as (provider, delay, accepted, throughput)."""
    log, observe_many = [], Planner.observe_many

    def listen(planner, providers, delays, accepted, throughputs=None, **more):
        observe_many(planner, providers, delays, accepted, throughputs, **more)
        throughputs = [0] * len(delays) if throughputs is None else throughputs
        log.extend(zip(providers, delays, accepted, throughputs, strict=True))

    monkeypatch.setattr(Planner, "observe_many", listen)
    return log


@pytest.mark.parametrize(
    "method", [m for m in choose_methods() if m.name not in ORACLES], ids=lambda method: method.name
)
def test_every_method_is_repeatable_fills_the_budget_and_never_beats_opt(method):
    first, second = (list(play(small(), 1, method, 3)) for _ in range(2))
    assert [step.asks for step in first] == [step.asks for step in second]
    for step in first:
        assert sum(step.asks.values()) == pytest.approx(100)
        assert 0 < step.true_acceptance <= optimum(World(small(), 1), step.step) + 1e-5


def test_methods_learn_from_the_same_feedback(heard):
    logs = []
    for method in choose_methods(["rails", "railslice"]):
        list(play(small(), 0, method, 2))
        logs.append(heard.copy())
        heard.clear()
    assert logs[0] == logs[1] != []


def test_with_no_shared_feedback_a_method_hears_its_own_answers(heard):
    steps = list(play(small("own-traffic"), 0, Learner("railslice", attempts=1), 4))
    assert [each[:2] for each in heard] == [ask for step in steps for ask in step.asks.items()]


@pytest.mark.parametrize("name", ["delay-only", "railslice"])
def test_only_the_delay_only_method_is_blind_to_throughput(heard, name):
    list(play(small("throughput"), 0, *choose_methods([name]), 1))
    assert any(throughput for *_, throughput in heard) == (name == "railslice")


def test_rade_keeps_its_providers():
    steps = play(Scenario(), 0, *choose_methods(["rade"]), 4)
    assert len({tuple(step.asks) for step in steps}) == 1


def test_retries_admit_more_and_leave_the_first_attempt_alone():
    once, thrice = (
        summarise("", "", {0: list(play(small("tight"), 0, Learner("", attempts=attempts), 20))})
        for attempts in (1, 3)
    )
    assert once.acceptance == thrice.acceptance
    assert once.admitted < thrice.admitted
    assert once.attempts == 1 < thrice.attempts <= 3


def test_the_papers_methods_make_one_attempt():
    steps = list(play(small(budget_ms=40), 0, *choose_methods(["rails"], attempts=3), 2))
    assert [(step.admitted, step.attempts) for step in steps] == [(False, 1)] * 2


def test_admitted_slices_are_held_for_a_while():
    held = []

    def asks(world, request, counts):
        held.append(sum(each.slices for each in counts.values()))
        return optimal_asks(world, request, counts)

    list(play(small("contention", hold_steps=2, budget_ms=1000), 0, Baseline("opt", asks), 5))
    assert held == [0, 3, 6, 6, 6]


def test_the_interval_is_students_over_the_runs():
    step = Step(0, {}, 0.0, 0.5, True, 1, 1.0, 2.0)
    runs = {seed: [replace(step, true_acceptance=0.4 + seed / 10)] * 7 for seed in range(3)}
    summary = summarise("world", "method", runs)
    assert summary.acceptance == pytest.approx(0.5)
    assert summary.acceptance_ci == pytest.approx(4.303 * 0.1 / 3**0.5, rel=1e-3)
    assert summary.prediction_error == pytest.approx(0.2 / 3)
    assert summarise("world", "method", {0: runs[0]}).acceptance_ci is None
