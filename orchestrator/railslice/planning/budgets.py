"""How acceptance depends on the budget."""

import math
from collections.abc import Callable
from dataclasses import replace

from railslice.planning.market import Market
from railslice.planning.problem import FULL_EFFORT
from railslice.planning.sla import Sla
from railslice.planning.solvers.exact import search
from railslice_proto import limits

_LIKELY = 0.5
_COMFORTABLE = 0.8
_WORTH_ADDING = 1.25
_PRECISION = 1.005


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
