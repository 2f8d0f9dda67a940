"""Plans under constraints, against exhaustive search."""

import statistics
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import product

from railslice.planning import InfeasibleError, Plan, Planner, Sla
from railslice_sim.compare.clock import timed
from railslice_sim.planning_bench.exhaustive import Judge, Verdict
from railslice_sim.planning_bench.instances import random_instance
from railslice_sim.progress import progress_bar

_PRESETS_BY_SIZE = {(3, 10): ["default", "paper"], (5, 6): ["default"]}
_NEAR = 0.005


@dataclass(frozen=True)
class Outcome:
    """`near_best` counts the feasible instances that got a plan within 0.5 % of the best."""

    size: str
    preset: str
    instances: int
    feasible: int
    broke_a_term: int
    wrongly_refused: int
    near_best: int
    median_ms: float
    slowest_ms: float


def answer(planner: Planner, sla: Sla) -> Plan | InfeasibleError:
    try:
        return planner.snapshot().plan(sla)
    except InfeasibleError as error:
        return error


def _outcome(size: str, preset: str, trials: list[tuple[Verdict, float]]) -> Outcome:
    verdicts, times_ms = zip(*trials, strict=True)
    return Outcome(
        size,
        preset,
        instances=len(trials),
        feasible=sum(each.feasible for each in verdicts),
        broke_a_term=sum(each.broken for each in verdicts),
        wrongly_refused=sum(each.wrongly_refused for each in verdicts),
        near_best=sum(each.feasible and each.shortfall <= _NEAR for each in verdicts),
        median_ms=statistics.median(times_ms),
        slowest_ms=max(times_ms),
    )


def measure(count: int) -> list[Outcome]:
    """Plan `count` instances of each size, each on a new planner, so that nothing is cached."""
    Planner({"ran": ["a"]}, preset="paper").plan(1)  # Imports SciPy, off the clock.
    trials = defaultdict(list)
    with progress_bar("Constrained plans", count * len(_PRESETS_BY_SIZE)) as show:
        for done, (size, seed) in enumerate(product(_PRESETS_BY_SIZE, range(count)), start=1):
            instance = random_instance(*size, seed)
            judge = Judge(instance)
            for preset in _PRESETS_BY_SIZE[size]:
                given, ms = timed(partial(answer, instance.planner(preset=preset), instance.sla))
                trials[instance.size, preset].append((judge.verdict(given), ms))
            show(done)
    return [_outcome(size, preset, each) for (size, preset), each in trials.items()]
