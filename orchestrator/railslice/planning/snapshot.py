"""Planning on what was known at one moment."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from railslice.planning import budgets as by_budget
from railslice.planning import checks
from railslice.planning.cache import Cache
from railslice.planning.formulation import Formulation, LoadedTables, ScoreTables
from railslice.planning.hopeless import worth_asking
from railslice.planning.load import MEASURES, Load, as_array
from railslice.planning.occupancy.beliefs import LoadedCurves, Occupancy, OccupancyBeliefs
from railslice.planning.plan import InfeasibleError, Plan
from railslice.planning.promises import Keeping, KeptCurves
from railslice.planning.retry import retry, suffices
from railslice.planning.risk.base import Curves, Floats
from railslice.planning.risk.paper import PaperCurves, Trained
from railslice.planning.runners_up import runners_up, why_passed_over
from railslice.planning.sites import SiteBeliefs
from railslice.planning.sla import Ask, Progress, Sla
from railslice.planning.solvers import Exact, Solver
from railslice.planning.solving import decide, describe
from railslice.planning.terms import ProviderTable
from railslice_proto import limits

_Answer = TypeVar("_Answer")

_NOBODY: frozenset[str] = frozenset()


class _Beliefs:
    """What one round has learnt, with the work on it that all requests share."""

    def __init__(self, providers: ProviderTable, curves: Curves, seed: tuple[int, ...]) -> None:
        self.honest = ScoreTables(providers, curves, seed)
        self.plans = Cache[Plan](1024)
        self.budgets = Cache[float | None](256)
        self.by_site = Cache[_Beliefs](64)
        self.occupancy = Cache[Occupancy](64)
        self.kept = Cache[ScoreTables](2)

    @cached_property
    def exploring(self) -> ScoreTables:
        curves = self.honest.curves.exploratory()
        if curves is self.honest.curves:
            return self.honest
        return ScoreTables(self.honest.providers, curves, self.honest.seed)


class Snapshot:
    """The providers and beliefs of one moment. It never changes, so any thread may plan on it.

    Get one from `Planner.snapshot`. It takes it that nothing is held, unless it comes from `at`.
    Providers in `unavailable` are given no new ask.
    """

    def __init__(
        self,
        providers: ProviderTable,
        curves: Curves,
        occupancy: OccupancyBeliefs | None,
        sites: SiteBeliefs,
        keeping: Keeping | None,
        solver: Solver,
        seed: tuple[int, ...],
        earlier: "Snapshot | None" = None,
    ) -> None:
        self._providers = providers
        self._beliefs = _Beliefs(providers, curves, seed)
        if earlier:
            self._beliefs.honest.prepare_like(earlier._beliefs.honest)
        self._occupancy = occupancy
        self._sites = sites
        self._keeping = keeping
        self._load = np.zeros((2, len(providers.terms), len(MEASURES)))
        self._knows_site_load = True
        self._solver = solver
        self._occupancy_at(None)

    @property
    def providers(self) -> Collection[str]:
        """The ids of the providers that it knows."""
        return self._providers.rows.keys()

    @property
    def heeds_load(self) -> bool:
        """Whether any load could change a plan: some provider has shown or declared a capacity."""
        return self._occupancy is not None

    def at(
        self, load: Mapping[str, Load], site_load: Mapping[str, Load] | None = None
    ) -> "Snapshot":
        """Return the same beliefs, for a moment at which we hold `load` at each provider named.

        `site_load` is the part of it that is at the site for which plans will be made.
        """
        if not self.heeds_load:
            return self
        loaded = copy(self)
        loaded._load = np.zeros_like(self._load)
        loaded._knows_site_load = site_load is not None or not load
        for into, given in zip(loaded._load, (load, site_load), strict=True):
            if given:
                rows = [self._providers.row(id, "load") for id in given]
                into[rows] = as_array([*given.values()])
        return loaded

    def plan(
        self,
        sla: Sla,
        *,
        explore: bool = False,
        unavailable: frozenset[str] = _NOBODY,
        progress: Progress | None = None,
        look_ahead: bool = True,
        attempts_left: int | None = None,
    ) -> Plan:
        """Return the best plan by the SLA's objective, or the cheapest of its `min_acceptance`.

        `explore` favours providers that are worth trying, and `look_ahead` spares those whose room
        is scarce, unless the SLA has a `min_acceptance`; the predictions stay the honest ones.
        `progress` makes this a retry. `attempts_left` includes this one: by default 3, or 1 without
        `look_ahead`. Raises `InfeasibleError` if no plan meets the SLA, and `InputError` for an
        unknown name.
        """
        if attempts_left is None:
            attempts_left = 3 if look_ahead else 1
        spare = checks.count("attempts_left", attempts_left, limits.MAX_ATTEMPTS) - 1
        free = sla.min_acceptance is None
        request = self._formulate(sla, unavailable, explore and free)
        if free and sla.objective == "cheapest":
            request = replace(request, spare_attempts=spare)
        occupancy = self._occupancy_at(sla.site)
        if occupancy and look_ahead and free and type(self._solver) is Exact:
            quote = occupancy.quote(self._load, sla.throughput_mbps or 0.0)
            request = replace(request, quote=quote)
        if progress is not None:
            return retry(request, progress, self._solver)
        return self._once(self._beliefs.plans, request, self._first_attempt)

    def _beliefs_at(self, site: str | None) -> _Beliefs:
        """A site that nothing was heard of has the overall beliefs."""
        if site is None or site not in self._sites.sites:
            return self._beliefs
        overall = self._beliefs.honest
        return self._beliefs.by_site.get(
            site,
            lambda: _Beliefs(
                self._providers, self._sites.curves(site, overall.curves), overall.seed
            ),
        )

    def _occupancy_at(self, site: str | None) -> Occupancy | None:
        if not (beliefs := self._occupancy):
            return None
        site = site if self._knows_site_load else None
        return self._beliefs.occupancy.get(
            site, lambda: Occupancy(beliefs, site, self._beliefs_at(site).honest.curves)
        )

    def _curves(self, site: str | None, throughput_mbps: float) -> Curves:
        plain, occupancy = self._beliefs_at(site).honest.curves, self._occupancy_at(site)
        return occupancy.curves(plain, self._load, throughput_mbps) if occupancy else plain

    def _formulate(
        self, sla: Sla, unavailable: frozenset[str], explore: bool = False
    ) -> Formulation:
        beliefs, keeping = self._beliefs_at(sla.site), self._keeping
        plain = beliefs.exploring if explore else beliefs.honest
        honest = self._curves(sla.site, sla.throughput_mbps or 0.0)
        tables: ScoreTables | LoadedTables = plain
        if isinstance(honest, LoadedCurves):
            tables = LoadedTables(plain, honest, keeping)
        elif keeping:
            kept = KeptCurves(plain.curves, keeping)
            tables = beliefs.kept.get(plain, lambda: ScoreTables(plain.providers, kept, plain.seed))
        return Formulation(sla, frozenset(unavailable), tables, honest)

    def _once(
        self, cache: Cache[_Answer], request: Formulation, work: Callable[[Formulation], _Answer]
    ) -> _Answer:
        """An answer is remembered unless it depends on the load, which seldom comes again."""
        if isinstance(request.honest, LoadedCurves):
            return work(request)
        return cache.get(request, lambda: work(request))

    def _first_attempt(self, request: Formulation) -> Plan:
        sla = request.sla
        problem = request.problem(sla.delay_ms)
        solution, plan = decide(request, problem, self._solver)
        if not plan.hopeless or type(self._solver) is not Exact or sla.min_acceptance is not None:
            return plan
        if plan.spared or request.spare_attempts:
            likeliest = self._first_attempt(replace(request, quote=None, spare_attempts=0))
            # A long shot is how cheap providers get tried, and it leaves the request its hope.
            keep = request.spare_attempts and not likeliest.hopeless
            return replace(plan, hopeless=False) if keep else likeliest
        likely_budget = partial(self.smallest_budget, sla, unavailable=request.unavailable)
        solution = worth_asking(request, problem, solution, likely_budget)
        return describe(problem, solution, request.honest)

    def learnt_capacity(
        self, provider: str, site: str | None = None
    ) -> tuple[float | None, float | None]:
        """Return the slices and the throughput at which it seems full, each None if unknown.

        A provider has such a capacity either in all or, if its sites do not share it, at a `site`.
        """
        row, occupancy = self._providers.row(provider), self._occupancy_at(site)
        learnt = occupancy.capacities[row].tolist() if occupancy else [math.nan] * 2
        slices, throughput_mbps = (None if math.isnan(each) else each for each in learnt)
        return slices, throughput_mbps

    def suffices(self, sla: Sla, held: Sequence[Ask]) -> bool:
        """Say whether the `held` asks meet the SLA as they are, in every one of its domains.

        Being held, they meet any `min_acceptance`. They are taken to carry the SLA's throughput.
        """
        return suffices(self._providers, sla, held)

    def runners_up(
        self, sla: Sla, count: int, *, unavailable: frozenset[str] = _NOBODY
    ) -> list[Plan]:
        """Return up to `count` next-best plans, best first, each with other providers."""
        count = int(checks.number("count", count, 0, limits.MAX_RUNNERS_UP))
        return beside(self, self.plan(sla, unavailable=unavailable), sla, count, unavailable)[0]

    def acceptance_by_budget(
        self, sla: Sla, budgets: ArrayLike, *, unavailable: frozenset[str] = _NOBODY
    ) -> list[float]:
        """Return the best predicted acceptance at each budget, under the SLA's other terms.

        `min_acceptance` and broken promises are left out. It never falls as the budget grows.
        """
        budgets_ms = checks.numbers("budgets", budgets, 2 * limits.MAX_DELAY_MS)
        trusting = copy(self)
        trusting._keeping = None
        return by_budget.acceptance_by_budget(trusting._formulate(sla, unavailable), budgets_ms)

    def smallest_budget(self, sla: Sla, *, unavailable: frozenset[str] = _NOBODY) -> float | None:
        """Return the smallest budget likely to succeed, to three digits; None if there is none.

        Likely means the SLA's `min_acceptance`. Without one it means 80 %, or 50 % where 80 %
        would take over a quarter more delay.
        """
        request = self._formulate(replace(sla, delay_ms=1.0), unavailable)
        try:
            return self._once(self._beliefs.budgets, request, by_budget.smallest_budget)
        except InfeasibleError:
            return None

    def provider_curves(
        self,
        providers: Sequence[str],
        delay_ms: ArrayLike,
        throughput_mbps: float | None = None,
        site: str | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Return acceptance and the edges of its 80 % band, each shaped (providers, delays)."""
        rows = np.array([self._providers.row(provider) for provider in providers], dtype=np.intp)
        delays = checks.numbers("delay_ms", delay_ms, math.inf)
        throughput = checks.number(
            "throughput_mbps", throughput_mbps or 0.0, 0, limits.MAX_THROUGHPUT_MBPS
        )
        if not (len(rows) and len(delays)):
            empty = np.empty((len(rows), len(delays)))
            return empty, empty, empty
        curves = self._curves(site, throughput)
        return curves.acceptance(rows, delays, throughput), *curves.band(rows, delays, throughput)


# These serve the service. As methods they would be public, and so promised for good.


def beside(
    snapshot: Snapshot, best: Plan, sla: Sla, count: int, unavailable: frozenset[str]
) -> tuple[list[Plan], str | None]:
    """Return the runners-up to a plan of this snapshot, and why any that beats it lost."""
    others = runners_up(snapshot._formulate(sla, unavailable), best, count)
    broken_promises = snapshot._keeping is not None
    return others, why_passed_over(best, others, sla, snapshot._solver, broken_promises)


def chance_within(
    snapshot: Snapshot, sla: Sla, plan: Plan, attempts: int, unavailable: frozenset[str]
) -> float:
    """Return the chance of admission, if each attempt that fails does so at its weakest ask."""
    failing, refused = 1 - plan.predicted_acceptance, []
    with suppress(InfeasibleError):
        for left in range(attempts - 1, 0, -1):
            shares = sorted(plan.allocations, key=lambda share: share.predicted_acceptance)
            weakest, *held = (Ask(share.provider, share.delay_ms) for share in shares)
            refused.append(weakest)
            progress = Progress(held, refused)
            plan = snapshot.plan(
                sla, unavailable=unavailable, progress=progress, attempts_left=left
            )
            failing *= 1 - plan.predicted_acceptance
    return 1 - failing


def trained(snapshot: Snapshot, provider: str) -> Trained | None:
    """Return how far a provider's network is trained; None unless the model is the paper's."""
    curves, row = snapshot._beliefs.honest.curves, snapshot._providers.rows.get(provider)
    return curves.trained(row) if isinstance(curves, PaperCurves) and row is not None else None
