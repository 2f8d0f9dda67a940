"""How acceptance depends on the budget."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from railslice.planning.answers import solve
from railslice.planning.market import Market
from railslice.planning.problem import FULL_EFFORT, Choice
from railslice.planning.risk.base import Floats
from railslice.planning.sla import Sla
from railslice.planning.solvers import Exact
from railslice.planning.solvers.exact import Found, refined, search
from railslice_proto import limits

_UNPROVEN_SEARCHES = 2
_LIKELY = 0.5
_COMFORTABLE = 0.8
_WORTH_ADDING = 1.25
_PRECISION = 1.005


def acceptance_by_budget(
    market: Market, sla: Sla, budgets_ms: Floats, unavailable: frozenset[str]
) -> list[float]:
    """See `Snapshot.acceptance_by_budget`."""
    acceptance = np.zeros(len(budgets_ms))
    unproven: list[Choice] = []
    for index in np.argsort(np.abs(budgets_ms - sla.delay_ms)).tolist():
        if budgets_ms[index] < limits.MIN_BUDGET_MS / limits.MAX_CURVE_POINTS:
            continue
        problem = market.problem(sla, budgets_ms.item(index), unavailable)
        if len(unproven) < _UNPROVEN_SEARCHES:
            solution = solve(problem, Exact())
            if not solution.optimal:
                unproven.append(solution.choice)
        else:
            # Searches that run to their limit are slow: reuse the providers that they chose.
            (score, cells), choice = max((problem.split(each), each) for each in unproven)
            solution = refined(problem, Found(score, choice, cells, proven=False))
        acceptance[index] = solution.acceptance(problem)
    rising = np.argsort(budgets_ms)
    acceptance[rising] = np.maximum.accumulate(acceptance[rising])
    return [float(each) for each in acceptance]


def _least(enough: Callable[[float], bool], low: float, high: float) -> float | None:
    if not enough(high):
        return None
    while high > low * _PRECISION:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def smallest_budget(market: Market, sla: Sla, unavailable: frozenset[str]) -> float | None:
    """See `Snapshot.smallest_budget`."""

    def reaches(acceptance: float) -> Callable[[float], bool]:
        def enough(budget_ms: float) -> bool:
            problem = replace(market.problem(sla, budget_ms, unavailable), effort=FULL_EFFORT // 16)
            return search(problem).score >= math.log(acceptance)

        return enough

    target = sla.min_acceptance or _LIKELY
    budget = _least(reaches(target), limits.MIN_BUDGET_MS, limits.MAX_DELAY_MS)
    if budget is None:
        return None
    if sla.min_acceptance is None:
        budget = _least(reaches(_COMFORTABLE), budget, budget * _WORTH_ADDING) or budget
    digits = 2 - math.floor(math.log10(budget))
    return min(round(math.ceil(budget * 10.0**digits) / 10.0**digits, digits), limits.MAX_DELAY_MS)
