"""CPU times of plans and learning rounds, on models that have learnt."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean, median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from railslice.learning.diary import Need
from railslice.planning import Ask, Load, Planner, Progress, Sla
from railslice.planning.calendar import Span
from railslice.planning.risk.base import Floats
from railslice.planning.solvers import Raes, Rails
from railslice_proto.errors import RailsliceError
from railslice_proto.fields import Objective
from railslice_sim.compare.bookings import Desk
from railslice_sim.compare.clock import timed
from railslice_sim.planning_bench.instances import Instance, random_instance
from railslice_sim.progress import progress_bar

_SIZES = [(3, 10), (10, 100)]
_ROUND_PROVIDERS = [30, 90, 270]
_SEARCH_STEPS = 2
_SECONDS_A_MEDIAN = 1.0
# Some of a model's work falls only on every few rounds, which a median would hide.
_ROUNDS_A_MEAN = 16
_SAMPLES_A_ROUND = 30
_ROUNDS_BEFORE_PLANS = 3
# Enough to fill the paper's buffers of 300 samples.
_ROUNDS_BEFORE_ROUNDS = 10
_MS_A_DOMAIN = (27.0, 40.0)
_MBPS, _CAPACITY_MBPS = (20.0, 150.0), 1000.0
_FITS_A_ROUND = 10
BOOKINGS = 10_000
# Of each provider's bookings, about this many overlap at any time.
_OVERLAPPING = 5
# RAILS's iterations all do the same work, so a few of them time a search that takes minutes.
_MOST_REFINED_CANDIDATES = 300


@dataclass(frozen=True)
class PlanTimes:
    """Medians. The `first` plan after a round also does work that those after it share."""

    size: str
    default_ms: float
    default_first_ms: float
    default_retry_ms: float
    default_throughput_ms: float
    default_loaded_ms: float
    default_cheapest_ms: float
    empty_calendar_ms: float
    full_calendar_ms: float
    paper_ms: float
    paper_refine_all_ms: float
    extrapolated: bool


@dataclass(frozen=True)
class RoundTimes:
    providers: int
    default_ms: float
    filling_ms: float
    paper_ms: float


@dataclass(frozen=True)
class Speed:
    """RAILS and RAES are timed on the same 3 × 10 models and budgets, every candidate refined."""

    plans: list[PlanTimes]
    rails_ms: float
    raes_ms: float
    rounds: list[RoundTimes]


class _Subject:
    """A planner that learns an instance's curves. It is never asked the same budget twice."""

    def __init__(
        self, instance: Instance, rounds: int = _ROUNDS_BEFORE_PLANS, **options: Any
    ) -> None:
        self._instance, self._planner = instance, Planner(**options)
        self._rng = np.random.default_rng(0)
        for row, provider in enumerate(instance.ids):
            self._planner.add_provider(provider, f"d{row // instance.providers}")
        for _ in range(rounds):
            self.round_ms()

    def round_ms(self) -> float:
        ids = self._instance.ids
        delays = self._rng.uniform(10, 100, (len(ids), _SAMPLES_A_ROUND))
        chances = self._instance.curves.acceptance(np.arange(len(ids)), delays)
        accepted = self._rng.random(delays.shape) < chances
        providers = np.repeat(ids, _SAMPLES_A_ROUND).tolist()
        self._observe(providers, delays.ravel(), accepted.ravel())
        return timed(self._planner.learn)[1] + timed(self._planner.snapshot)[1]

    def _observe(self, ids: list[str], delays: Floats, accepted: NDArray[np.bool_]) -> None:
        self._planner.observe_many(ids, delays, accepted)

    def _sla(self) -> Sla:
        return Sla(self._rng.uniform(*_MS_A_DOMAIN) * self._instance.domains)

    def plan_ms(self) -> float:
        return timed(partial(self._planner.snapshot().plan, self._sla()))[1]

    def first_plan_ms(self) -> float:
        self.round_ms()
        return self.plan_ms()

    def _fat_sla(self) -> Sla:
        return replace(self._sla(), throughput_mbps=self._rng.uniform(*_MBPS))

    def new_throughput_ms(self) -> float:
        return timed(partial(self._planner.snapshot().plan, self._fat_sla()))[1]

    def retry_ms(self) -> float:
        snapshot, sla = self._planner.snapshot(), self._sla()
        refused, *held = (Ask(a.provider, a.delay_ms) for a in snapshot.plan(sla).allocations)
        return timed(partial(snapshot.plan, sla, progress=Progress(held, [refused])))[1]


class _Filling(_Subject):
    """Its providers also fill up, and it has learnt that of each. No two plans meet one load."""

    _priced = False

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        # A round fits only some of the providers that have news.
        for _ in range(len(instance.ids) // _FITS_A_ROUND):
            self._planner.observe(instance.ids[0], 100.0, True, load=Load())
            self._planner.learn()
        if not self._planner.snapshot().heeds_load:
            raise RailsliceError("the benchmark's planner has not learnt that providers fill up")

    def _observe(self, ids: list[str], delays: Floats, accepted: NDArray[np.bool_]) -> None:
        loads, throughputs = self._loads(len(ids)), self._rng.uniform(*_MBPS, len(ids))
        room = np.array([load.throughput_mbps for load in loads]) + throughputs <= _CAPACITY_MBPS
        self._planner.observe_many(ids, delays, accepted & room, throughputs, load=loads)

    def _loads(self, count: int) -> list[Load]:
        held = self._rng.uniform(0, _CAPACITY_MBPS * 1.1, count).tolist()
        return [Load(round(2 * mbps / sum(_MBPS)), mbps) for mbps in held]

    def cheapest_plan_ms(self) -> float:
        for id, domain in self._planner.providers.items() if not self._priced else ():
            self._planner.add_provider(id, domain, price=self._rng.uniform(1, 3))
        self._priced = True
        return self.loaded_plan_ms("cheapest")

    def booking_timer(self, bookings: int) -> Callable[[], float]:
        """Time the search for room and the plan, in a window that overlaps half the bookings."""
        ids, rng, size = self._instance.ids, self._rng, self._instance.providers
        planner = Planner.load(self._planner.dump())
        desk = Desk(
            planner, {id: {"capacity_mbps": 3 * _CAPACITY_MBPS} for id in ids}, knows_ends=True
        )
        horizon = BOOKINGS / size / _OVERLAPPING
        for number, start in enumerate(rng.uniform(0, horizon, bookings).tolist()):
            rows = np.arange(0, len(ids), size) + rng.integers(size, size=self._instance.domains)
            booked = None, start, start + 1, 1, rng.uniform(*_MBPS) / 2
            desk.calendar.put(str(number), tuple(Span(ids[row], *booked) for row in rows))

        def plan(need: Need) -> None:
            room = desk.room(need)
            planner.snapshot().at(room.load).plan(need.sla, unavailable=room.full)

        def timer() -> float:
            start = rng.uniform(0, horizon / 2)
            return timed(
                partial(plan, Need("", self._fat_sla(), start, start + horizon / 2, 3, {}, {}))
            )[1]

        return timer

    def loaded_plan_ms(self, objective: Objective = "likeliest") -> float:
        ids, snapshot = self._instance.ids, self._planner.snapshot()
        sla = replace(self._fat_sla(), objective=objective)
        load = dict(zip(ids, self._loads(len(ids)), strict=True))
        return timed(lambda: snapshot.at(load).plan(sla, explore=True))[1]


def _medians(*measures: Callable[[], float]) -> tuple[float, ...]:
    """Return each one's median of as many turns as fit in a second; at least three."""
    deadline = time.monotonic() + _SECONDS_A_MEDIAN
    turns: list[list[float]] = []
    while len(turns) < 3 or time.monotonic() < deadline:
        turns.append([measure() for measure in measures])
    return tuple(map(median, zip(*turns, strict=True)))


def _median(measure: Callable[[], float]) -> float:
    return _medians(measure)[0]


def _plan_times(instance: Instance) -> PlanTimes:
    iterations = len(instance.ids)
    timed_iterations = min(iterations, _MOST_REFINED_CANDIDATES // instance.providers)
    default, paper = _Subject(instance), _Subject(instance, preset="paper")
    filling = _Filling(instance)
    solver = Rails(refine_all=True, iterations=timed_iterations)
    literal = _Subject(instance, preset="paper", solver=solver)
    empty_ms, full_ms = _medians(filling.booking_timer(0), filling.booking_timer(BOOKINGS))
    return PlanTimes(
        instance.size,
        _median(default.plan_ms),
        _median(default.first_plan_ms),
        _median(default.retry_ms),
        _median(default.new_throughput_ms),
        _median(filling.loaded_plan_ms),
        _median(filling.cheapest_plan_ms),
        empty_ms,
        full_ms,
        _median(paper.plan_ms),
        _median(literal.plan_ms) * iterations / timed_iterations,
        extrapolated=timed_iterations < iterations,
    )


def _search_times(instance: Instance) -> tuple[float, float]:
    rails = _Subject(instance, preset="paper", solver=Rails(refine_all=True))
    raes = _Subject(instance, preset="paper", solver=Raes(refine_all=True))
    times = [(rails.first_plan_ms(), raes.first_plan_ms()) for _ in range(_SEARCH_STEPS)]
    rails_ms, raes_ms = map(fmean, zip(*times, strict=True))
    return rails_ms, raes_ms


def _round_times(instance: Instance) -> RoundTimes:
    subjects = (
        _Subject(instance, _ROUNDS_BEFORE_ROUNDS),
        _Filling(instance),
        _Subject(instance, _ROUNDS_BEFORE_ROUNDS, preset="paper"),
    )
    means = (fmean(each.round_ms() for _ in range(_ROUNDS_A_MEAN)) for each in subjects)
    return RoundTimes(len(instance.ids), *means)


def measure() -> Speed:
    plans, rounds = [], []
    parts = len(_SIZES) + len(_ROUND_PROVIDERS) + 1
    with progress_bar("Timing", parts) as show:
        for size in _SIZES:
            plans.append(_plan_times(random_instance(*size, 0)))
            show(len(plans))
        for providers in _ROUND_PROVIDERS:
            rounds.append(_round_times(random_instance(3, providers // 3, 0)))
            show(len(plans) + len(rounds))
        search = _search_times(random_instance(*_SIZES[0], 0))
        show(parts)
    return Speed(plans, *search, rounds)
