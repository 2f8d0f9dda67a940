"""A comparison's runs, and their summary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, median, stdev

from scipy.special import stdtrit

from railslice_controller.world import Scenario
from railslice_sim.compare import published
from railslice_sim.compare.episode import Step
from railslice_sim.compare.methods import DESCRIPTIONS

Runs = dict[int, list[Step]]
"""One method's requests in one world, by seed."""


@dataclass(frozen=True)
class Summary:
    """One method in one world. A `_ci` is half the width of a 95 % interval over the runs."""

    world: str
    method: str
    runs: int
    steps: int
    acceptance: float
    acceptance_ci: float | None
    admitted: float
    admitted_ci: float | None
    attempts: float
    predicted: float | None
    prediction_error: float | None
    plan_ms: float
    learn_ms: float
    carried_mbps: float | None
    calls_per_slice: float | None
    within_sla: float | None
    within_sla_ci: float | None
    published: float | None = None
    cost: float | None = None
    # Of the bookings that were confirmed: how many, how many failed, and their mean forecast.
    bookings: int = 0
    bookings_failed: int = 0
    booking_forecast: float | None = None


def _interval(means: Sequence[float]) -> float | None:
    if len(means) < 2:
        return None
    return float(stdtrit(len(means) - 1, 0.975)) * stdev(means) / math.sqrt(len(means))


def summarise(world: str, method: str, runs: Runs) -> Summary:
    steps = [step for run in runs.values() for step in run]
    acceptance = [fmean(step.true_acceptance for step in run) for run in runs.values()]
    admitted = [fmean(step.admitted for step in run) for run in runs.values()]
    pairs = [
        (step.predicted_acceptance, step.true_acceptance)
        for step in steps
        if step.predicted_acceptance is not None
    ]
    slices = sum(step.admitted for step in steps)
    within_sla = [
        sum(step.steps_within_sla for step in run) / held
        for run in runs.values()
        if (held := sum(step.held_steps for step in run))
    ]
    booked = [step for step in steps if step.confirmed]
    forecasts = [step.forecast for step in booked if step.forecast is not None]
    return Summary(
        world,
        method,
        len(runs),
        1 + max(step.step for step in steps),
        fmean(acceptance),
        _interval(acceptance),
        fmean(admitted),
        _interval(admitted),
        fmean(step.attempts for step in steps),
        fmean(predicted for predicted, _ in pairs) if pairs else None,
        fmean(abs(predicted - true) for predicted, true in pairs) if pairs else None,
        median(step.plan_ms for step in steps),
        median(step.learn_ms for step in steps),
        sum(step.carried_mbps for step in steps) / len(runs) or None,
        sum(step.calls for step in steps) / slices if slices else None,
        fmean(within_sla) if within_sla else None,
        _interval(within_sla),
        cost=sum(step.cost for step in steps) / max(slices, 1) or None,
        bookings=len(booked),
        bookings_failed=sum(not step.admitted for step in booked),
        booking_forecast=fmean(forecasts) if forecasts else None,
    )


@dataclass
class WorldResult:
    name: str
    scenario: Scenario
    methods: dict[str, Runs] = field(default_factory=dict)

    def summaries(self) -> list[Summary]:
        figures = published.ACCEPTANCE if published.is_published(self.scenario) else {}
        return [
            replace(summarise(self.name, method, runs), published=figures.get(method))
            for method, runs in self.methods.items()
        ]


@dataclass
class Comparison:
    """`settings` are the options that shape the results; `notes` say what was skipped."""

    worlds: list[WorldResult]
    seeds: list[int]
    settings: dict[str, object]
    notes: list[str]

    def methods(self) -> list[str]:
        """Return the methods that ran in any world, in their usual order."""
        return [name for name in DESCRIPTIONS if any(name in each.methods for each in self.worlds)]

    def summaries(self) -> list[Summary]:
        return [summary for world in self.worlds for summary in world.summaries()]
