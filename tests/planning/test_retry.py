import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice.planning import Ask, InfeasibleError, Planner, Progress, Sla
from railslice_sim.planning_bench.instances import KnownModel, Ramps, random_instance
from tests.planning.known import asks, delays, known_planner, providers, ramps


@settings(derandomize=True, max_examples=80, deadline=None)
@given(seed=st.integers(0, 10_000), size=st.integers(1, 3), budget=st.floats(20, 300))
def test_a_refused_ask_is_never_repeated(seed, size, budget):
    snapshot = random_instance(3, size, seed).planner().snapshot()
    rng = np.random.default_rng(seed)
    progress, refused = None, []
    for _ in range(5):
        try:
            plan = snapshot.plan(Sla(budget), progress=progress)
        except InfeasibleError:
            return
        assert max(map(sum, itertools.permutations(delays(plan)))) <= budget
        held = []
        for allocation, ask in zip(plan.allocations, asks(plan), strict=True):
            earlier = [each.delay_ms for each in refused if each.provider == ask.provider]
            if allocation.kept:
                assert ask in progress.held
                assert allocation.predicted_acceptance == 1
            else:
                assert ask.delay_ms > 1.04 * max(earlier, default=0)
            (held if allocation.kept or rng.random() < 0.5 else refused).append(ask)
        progress = Progress(tuple(held), tuple(refused))


def retry(planner, budget, held, refused=(), *, unavailable=frozenset(), **terms):
    held, refused = (tuple(Ask(*ask) for ask in dict(each).items()) for each in (held, refused))
    progress = Progress(held, refused)
    return planner.snapshot().plan(Sla(budget, **terms), progress=progress, unavailable=unavailable)


def test_a_held_ask_is_given_up_when_its_delay_is_needed():
    plan = retry(known_planner({"a": [5], "b": [20]}), 70, {"a0": 45}, {"b0": 25})
    assert not any(allocation.kept for allocation in plan.allocations)
    assert delays(plan)[1] > 35


def test_a_held_ask_is_kept_when_the_rest_has_room():
    plan = retry(known_planner({"a": [5], "b": [20]}), 70, {"a0": 25.1})
    assert [allocation.kept for allocation in plan.allocations] == [True, False]
    assert delays(plan) == [25.1, pytest.approx(44.9)]


def test_a_held_ask_that_the_sla_rules_out_is_given_up():
    planner = known_planner({"a": [5, 6], "b": [5]})
    assert providers(retry(planner, 50, {"a0": 25}, exclude=["a0"])) == ["a1", "b0"]
    assert not retry(planner, 50, {"a0": 60}).allocations[0].kept


def test_a_share_smaller_than_a_cell_is_replanned():
    planner = known_planner({"a": [80], "b": [0.01, 0.02]}, rate=np.array([0.1, 200, 200]))
    plan = retry(planner, 100, {"a0": 99.9}, {"b0": 0.1})
    assert providers(plan) == ["a0", "b1"]
    assert plan.predicted_acceptance > 0.999


def test_a_held_ask_that_leaves_nothing_is_given_up():
    plan = retry(known_planner({"a": [5], "b": [5]}), 50, {"a0": 50})
    assert delays(plan) == pytest.approx([25, 25], rel=0.01)


def test_everything_held_needs_no_ask():
    plan = retry(known_planner({"a": [5], "b": [5]}), 50, {"a0": 20.1, "b0": 29.9})
    assert (delays(plan), plan.predicted_acceptance) == ([20.1, 29.9], 1)


def test_a_draining_provider_keeps_what_it_holds():
    planner = known_planner({"a": [5], "b": [5, 6]})
    plan = retry(planner, 50, {"a0": 25}, {"b0": 25}, unavailable=frozenset({"a0"}))
    assert providers(plan) == ["a0", "b1"]


def test_a_retry_meets_the_terms_together_with_what_is_held():
    terms = {"a0": {"price": 3}, "b1": {"price": 3}, "b2": {"no_interconnect": ["a0"]}}
    planner = known_planner({"a": [5], "b": [5, 6, 7, 8]}, terms=terms)
    plan = retry(planner, 50, {"a0": 25}, {"b0": 25}, max_cost=5, exclude=["gone"])
    assert providers(plan) == ["a0", "b3"]


def test_nobody_left_to_ask():
    with pytest.raises(InfeasibleError, match="no provider is left") as caught:
        retry(known_planner({"a": [5]}), 50, {}, {"a0": 50})
    assert caught.value.constraint == "providers"


class Curious(Ramps):
    def exploratory(self):
        return ramps([10, 1])


def test_exploring_moves_the_ask_but_not_the_prediction():
    model = KnownModel(Curious(**vars(ramps([10, 15]))))
    snapshot = Planner({"a": ["a0", "a1"]}, risk_model=model).snapshot()
    assert providers(snapshot.plan(Sla(20))) == ["a0"]
    explored = snapshot.plan(Sla(20), explore=True)
    assert providers(explored) == ["a1"]
    assert explored.predicted_acceptance == pytest.approx(1 - np.exp(-1))
    assert not explored.optimal
    assert providers(snapshot.plan(Sla(20, min_acceptance=0.8), explore=True)) == ["a0"]


def test_a_refusal_that_was_sure_not_to_come_moves_the_retry_on():
    planner = known_planner({"a": [5, 45]})
    assert providers(retry(planner, 100, {}, {"a0": 60})) == ["a1"]


def test_no_retry_asks_for_a_crumb():
    with pytest.raises(InfeasibleError, match="leave no delay"):
        retry(known_planner({"a": [5], "b": [20]}), 25, {"b0": 24.9}, {"a0": 0.05}, pin=["b0"])
