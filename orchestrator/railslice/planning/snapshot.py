"""Planning on what was known at one moment."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from railslice.planning import checks
from railslice.planning.answers import HOPELESS, describe, solve
from railslice.planning.budgets import acceptance_by_budget, smallest_budget
from railslice.planning.catalogue import Catalogue
from railslice.planning.hopeless import between_cells, gives_up_on_a_domain, unstarved
from railslice.planning.market import Market
from railslice.planning.memo import Memo
from railslice.planning.plan import InfeasibleError, Plan
from railslice.planning.problem import FULL_EFFORT, Solution
from railslice.planning.retry import retry_problems
from railslice.planning.risk.base import Curves, Floats
from railslice.planning.sla import Progress, Sla
from railslice.planning.solvers import Exact, Solver
from railslice_proto import limits

_EXACT = Exact()
_NOBODY: frozenset[str] = frozenset()


class Snapshot:
    """The providers and beliefs of one moment. It never changes, so any thread may plan on it.

    Get one from `Planner.snapshot`. Providers in `unavailable` are given no new ask.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        curves: Curves,
        solver: Solver,
        seed: tuple[int, ...],
        earlier: "Snapshot | None" = None,
    ) -> None:
        self._honest = Market(catalogue, curves, seed)
        if earlier:
            self._honest.prepare_like(earlier._honest)
        self._solver = solver
        self._seed = seed
        self._plans = Memo[Plan](1024)
        self._budgets = Memo[float | None](256)

    @cached_property
    def _exploring(self) -> Market:
        honest = self._honest
        curves = honest.curves.exploratory()
        return honest if curves is honest.curves else Market(honest.catalogue, curves, self._seed)

    def plan(
        self,
        sla: Sla,
        *,
        explore: bool = False,
        unavailable: frozenset[str] = _NOBODY,
        progress: Progress | None = None,
    ) -> Plan:
        """Return the likeliest plan, or with `min_acceptance` the cheapest that reaches it.

        `explore` favours providers that are worth trying, unless the SLA has a `min_acceptance`;
        the predictions stay the honest ones. `progress` makes this a retry. Raises
        `InfeasibleError` if no plan meets the SLA, and `InputError` for an unknown name.
        """
        market = self._exploring if explore and sla.min_acceptance is None else self._honest
        unavailable = frozenset(unavailable)
        if progress is not None:
            return self._retry(market, sla, unavailable, progress)
        return self._plans.get(
            (sla, market is self._honest, unavailable),
            lambda: self._first_attempt(market, sla, unavailable),
        )

    def _first_attempt(self, market: Market, sla: Sla, unavailable: frozenset[str]) -> Plan:
        problem = market.problem(sla, sla.delay_ms, unavailable)
        solution = solve(problem, self._solver, sla.min_acceptance)
        plan = describe(problem, solution, self._honest.curves)
        if not plan.hopeless or type(self._solver) is not Exact or sla.min_acceptance is not None:
            return plan
        if solution.acceptance(problem) >= HOPELESS:
            return plan  # Only the honest curves despair: this is an ask worth trying.
        if (narrow := between_cells(problem)) is not None:
            return describe(problem, narrow, self._honest.curves)
        if likely_ms := self.smallest_budget(sla, unavailable=unavailable):
            roomy = solve(market.problem(sla, likely_ms, unavailable), _EXACT)
            return describe(problem, unstarved(problem, solution, roomy), self._honest.curves)
        return plan

    def _retry(
        self, market: Market, sla: Sla, unavailable: frozenset[str], progress: Progress
    ) -> Plan:
        plans, errors = [], []
        for problem in retry_problems(market, sla, unavailable, progress):
            try:
                solution = solve(problem, self._solver, sla.min_acceptance)
            except InfeasibleError as error:
                errors.append(error)
            else:
                plans.append(describe(problem, solution, self._honest.curves))
        if not plans:
            raise errors[0]
        best = min(plans, key=lambda plan: _rank(sla, plan))
        if gives_up_on_a_domain(best, sla.delay_ms):
            raise InfeasibleError("the refusals leave no delay for one of the domains", "delay_ms")
        return best

    def runners_up(
        self, sla: Sla, count: int, *, unavailable: frozenset[str] = _NOBODY
    ) -> list[Plan]:
        """Return up to `count` next-best plans, best first, each with other providers."""
        count = int(checks.number("count", count, 0, limits.MAX_RUNNERS_UP))
        best = self.plan(sla, unavailable=unavailable)
        problem = self._honest.problem(sla, sla.delay_ms, frozenset(unavailable))
        choice = tuple(
            menu.rows.tolist().index(problem.catalogue.rows[allocation.provider])
            for menu, allocation in zip(problem.menus, best.allocations, strict=True)
        )
        plans = []
        for _ in range(count):
            problem = replace(problem, banned=problem.banned | {choice}, effort=FULL_EFFORT // 2)
            try:
                solution = solve(problem, _EXACT, sla.min_acceptance)
            except InfeasibleError:
                break
            choice = solution.choice
            plan = describe(problem, replace(solution, optimal=False), problem.curves)
            if best.optimal and _rank(sla, plan) < _rank(sla, best):
                # In a near tie, refinement can reverse the grid's order: stay on the grid.
                delays = [cells * problem.step_ms for cells in problem.split(choice)[1]]
                on_grid = describe(problem, Solution(choice, delays), problem.curves)
                if on_grid.predicted_acceptance >= (sla.min_acceptance or 0):
                    plan = on_grid
            plans.append(plan)
        return sorted(plans, key=lambda plan: _rank(sla, plan))

    def acceptance_by_budget(
        self, sla: Sla, budgets: ArrayLike, *, unavailable: frozenset[str] = _NOBODY
    ) -> list[float]:
        """Return the best predicted acceptance at each budget, under the SLA's other terms.

        `min_acceptance` is left out. The result never falls as the budget grows.
        """
        budgets_ms = checks.numbers("budgets", budgets, 2 * limits.MAX_DELAY_MS)
        return acceptance_by_budget(self._honest, sla, budgets_ms, frozenset(unavailable))

    def smallest_budget(self, sla: Sla, *, unavailable: frozenset[str] = _NOBODY) -> float | None:
        """Return the smallest budget likely to succeed, to three digits; None if there is none.

        Likely means the SLA's `min_acceptance`. Without one it means 80 %, or 50 % where 80 %
        would take over a quarter more delay.
        """
        terms, closed = replace(sla, delay_ms=1.0), frozenset(unavailable)
        try:
            return self._budgets.get(
                (terms, closed), lambda: smallest_budget(self._honest, terms, closed)
            )
        except InfeasibleError:
            return None

    def provider_curves(
        self, providers: Sequence[str], delay_ms: ArrayLike, throughput_mbps: float | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Return acceptance and the edges of its 80 % band, each shaped (providers, delays)."""
        catalogue, curves = self._honest.catalogue, self._honest.curves
        rows = np.array([catalogue.row(provider) for provider in providers], dtype=np.intp)
        delays = checks.numbers("delay_ms", delay_ms, math.inf)
        throughput = checks.number(
            "throughput_mbps", throughput_mbps or 0.0, 0, limits.MAX_THROUGHPUT_MBPS
        )
        if not (len(rows) and len(delays)):
            empty = np.empty((len(rows), len(delays)))
            return empty, empty, empty
        return curves.acceptance(rows, delays, throughput), *curves.band(rows, delays, throughput)


def _rank(sla: Sla, plan: Plan) -> tuple[float, float]:
    return 0.0 if sla.min_acceptance is None else plan.cost, -plan.predicted_acceptance
