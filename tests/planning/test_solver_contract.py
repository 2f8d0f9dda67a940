"""What every solver promises."""

import itertools
import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice.planning import Ask, Progress, Sla
from railslice.planning.solvers import Exact, Raes, Rails, Solution, Solver
from railslice_proto.errors import InputError
from railslice_sim.planning_bench.constrained import answer
from railslice_sim.planning_bench.exhaustive import Judge
from railslice_sim.planning_bench.instances import random_instance
from tests.planning.known import delays, known_planner, providers

SOLVERS = {
    "exact": Exact(),
    "rails": Rails(),
    "rails, all refined": Rails(refine_all=True),
    "raes": Raes(),
    "raes, all refined": Raes(refine_all=True),
}


@pytest.fixture(params=SOLVERS, scope="module")
def solver(request):
    return SOLVERS[request.param]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    budget=st.floats(0.01, 60_000),
    shares=st.lists(st.lists(st.floats(0, 0.6), min_size=1, max_size=2), min_size=1, max_size=4),
)
def test_delays_are_positive_and_sum_to_the_budget_in_any_order(solver, budget, shares):
    domains = {f"d{n}": [share * budget for share in each] for n, each in enumerate(shares)}
    plan = known_planner(domains, rate=20 / budget, solver=solver).plan(budget)
    assert [allocation.domain for allocation in plan.allocations] == list(domains)
    assert min(delays(plan)) > 0
    assert {sum(order) for order in itertools.permutations(delays(plan))} == {budget}
    assert sum(map(Fraction, delays(plan))) == Fraction(budget)
    chances = [allocation.predicted_acceptance for allocation in plan.allocations]
    assert plan.predicted_acceptance == math.prod(chances)


@pytest.mark.parametrize("scale", [1e-4, 1, 600])
def test_finds_the_known_optimum_at_any_scale(solver, scale):
    domains = {"a": [20 * scale, 7 * scale], "b": [17 * scale], "c": [27 * scale, 40 * scale]}
    plan = known_planner(domains, rate=0.2 / scale, solver=solver).plan(100 * scale)
    assert providers(plan) == ["a1", "b0", "c0"]
    # With equal rates, the best split leaves every domain the same slack.
    expected = [(threshold + 49 / 3) * scale for threshold in (7, 17, 27)]
    assert delays(plan) == pytest.approx(expected, rel=0.003)
    assert plan.optimal


def test_flat_curves_share_the_budget_evenly(solver):
    plan = known_planner({"a": [0], "b": [0], "c": [0]}, rate=1e6, solver=solver).plan(90)
    assert delays(plan) == pytest.approx([30, 30, 30], abs=0.5)


@pytest.mark.parametrize("seed", range(12))
def test_breaks_no_term_and_refuses_nothing_possible(solver, seed):
    instance = random_instance(3, 3, seed)
    verdict = Judge(instance).verdict(answer(instance.planner(solver=solver), instance.sla))
    assert not verdict.broken
    assert not verdict.wrongly_refused


def test_the_same_problem_gets_the_same_plan(solver):
    instance = random_instance(3, 5, 0)
    assert instance.planner(solver=solver).plan(90) == instance.planner(solver=solver).plan(90)


def test_a_retry_keeps_what_is_held_and_avoids_the_refuser(solver):
    snapshot = known_planner({"a": [5, 6], "b": [5, 6]}, solver=solver).snapshot()
    progress = Progress(held=(Ask("a0", 25.3),), refused=(Ask("b0", 24.7),))
    plan = snapshot.plan(Sla(50), progress=progress)
    assert providers(plan) == ["a0", "b1"]
    assert delays(plan) == [25.3, pytest.approx(24.7)]


class Fixed(Solver):
    def __init__(self, *solution):
        self.solution = Solution(*solution)

    def solve(self, problem):
        return self.solution


@pytest.mark.parametrize(
    ("choice", "split", "cause"),
    [
        ((0,), [5, 5], "one option and one delay"),
        ((0, 7), [5, 5], "not on the menu"),
        ((0, 0), [8, 8], "do not fit"),
        ((0, 0), [math.nan, 1], "do not fit"),
    ],
)
def test_a_faulty_solver_is_named(choice, split, cause):
    with pytest.raises(InputError, match=f"Fixed .*{cause}"):
        known_planner({"a": [1], "b": [1]}, solver=Fixed(choice, split)).plan(10)


def test_a_solver_cannot_break_a_term():
    planner = known_planner({"a": [9, 1]}, terms={"a1": {"price": 5}}, solver=Fixed((1,), [20]))
    assert providers(planner.plan(20)) == ["a1"]
    assert providers(planner.plan(20, max_cost=1)) == ["a0"]


def test_raes_refuses_a_search_that_would_not_end():
    with pytest.raises(InputError, match="1,000,000 selections"):
        known_planner(dict.fromkeys("abcdef", [1] * 10), solver=Raes).plan(100)
