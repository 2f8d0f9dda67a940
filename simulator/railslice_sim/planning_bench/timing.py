"""CPU times of plans and learning rounds, on models that have learnt."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from railslice.planning import Ask, Planner, Progress, Sla
from railslice.planning.solvers import Raes
from railslice_sim.planning_bench.instances import Instance, random_instance

_SAMPLES_A_ROUND = 30
_WARM_ROUNDS = 5
_MS_A_DOMAIN = (27.0, 40.0)


@dataclass(frozen=True)
class PlanTimes:
    """Medians in ms. `first` is the first plan after a round, which tabulates the curves."""

    size: str
    default: float
    default_first: float
    default_retry: float
    paper: float
    paper_refine_all: float


@dataclass(frozen=True)
class SearchTimes:
    rails_ms: float
    raes_ms: float


@dataclass(frozen=True)
class RoundTimes:
    providers: int
    default_ms: float
    paper_ms: float


def _ms(work: Callable[[], object]) -> float:
    started = time.thread_time()
    work()
    return (time.thread_time() - started) * 1000


class _Subject:
    """A planner that learns an instance's curves. It is never asked the same budget twice."""

    def __init__(self, instance: Instance, planner: Planner) -> None:
        self._instance, self._planner = instance, planner
        self._rng = np.random.default_rng(0)
        for row, provider in enumerate(instance.ids):
            planner.add_provider(provider, f"d{row // instance.providers}")
        for _ in range(_WARM_ROUNDS):
            self.round_ms()

    def round_ms(self) -> float:
        ids = self._instance.ids
        delays = self._rng.uniform(10, 100, (len(ids), _SAMPLES_A_ROUND))
        chances = self._instance.curves.acceptance(np.arange(len(ids)), delays)
        accepted = self._rng.random(delays.shape) < chances
        providers = np.repeat(ids, _SAMPLES_A_ROUND).tolist()
        self._planner.observe_many(providers, delays.ravel(), accepted.ravel())
        return _ms(self._planner.learn) + _ms(self._planner.snapshot)

    def _sla(self) -> Sla:
        return Sla(self._rng.uniform(*_MS_A_DOMAIN) * self._instance.domains)

    def plan_ms(self) -> float:
        return _ms(partial(self._planner.snapshot().plan, self._sla()))

    def first_plan_ms(self) -> float:
        self.round_ms()
        return self.plan_ms()

    def retry_ms(self) -> float:
        snapshot, sla = self._planner.snapshot(), self._sla()
        refused, *held = (Ask(a.provider, a.delay_ms) for a in snapshot.plan(sla).allocations)
        return _ms(partial(snapshot.plan, sla, progress=Progress(tuple(held), (refused,), 2)))


def _median(measure: Callable[[], float], seconds: float) -> float:
    """Return the median of as many measurements as fit in `seconds`; at least one."""
    deadline = time.monotonic() + seconds

    def measurements() -> Iterator[float]:
        yield measure()
        while time.monotonic() < deadline:
            yield measure()

    return statistics.median(itertools.islice(measurements(), 2000))


def plan_times(domains: int, providers: int, seconds: float) -> PlanTimes:
    instance = random_instance(domains, providers, 0)
    default = _Subject(instance, Planner())
    paper = _Subject(instance, Planner(preset="paper"))
    literal = _Subject(instance, Planner(preset="paper", refine_all=True))
    paper.plan_ms()  # Imports SciPy.
    measures = default.plan_ms, default.first_plan_ms, default.retry_ms
    return PlanTimes(
        f"{domains} × {providers}",
        *(_median(each, seconds) for each in (*measures, paper.plan_ms, literal.plan_ms)),
    )


def search_times(steps: int) -> SearchTimes:
    """Time RAILS and RAES on the same 3 × 10 models and budgets, every candidate refined."""
    instance = random_instance(3, 10, 0)
    rails = _Subject(instance, Planner(preset="paper", refine_all=True))
    raes = _Subject(instance, Planner(preset="paper", solver=Raes(refine_all=True)))
    times = [(rails.first_plan_ms(), raes.first_plan_ms()) for _ in range(steps)]
    return SearchTimes(*np.mean(times, axis=0).tolist())


def round_times(providers_a_domain: int, seconds: float) -> RoundTimes:
    instance = random_instance(3, providers_a_domain, 0)
    subjects = (_Subject(instance, Planner(preset=preset)) for preset in ("default", "paper"))
    return RoundTimes(len(instance.ids), *(_median(each.round_ms, seconds) for each in subjects))
