"""Plans under constraints, against exhaustive search."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

from railslice.planning import InfeasibleError, Plan, Planner, Sla
from railslice_sim.planning_bench.exhaustive import Verdict, judge
from railslice_sim.planning_bench.instances import random_instance

_NEAR = 0.005


@dataclass(frozen=True)
class Outcome:
    preset: str
    size: str
    instances: int
    feasible: int
    broke_a_term: int
    wrongly_refused: int
    percent_within_half_a_percent: float
    median_ms: float


def answer(planner: Planner, sla: Sla) -> Plan | InfeasibleError:
    try:
        return planner.snapshot().plan(sla)
    except InfeasibleError as error:
        return error


def measure(
    domains: int, providers: int, count: int, preset: str, advance: Callable[[], None]
) -> Outcome:
    """Plan `count` instances, each on a new planner, so that nothing is cached."""
    verdicts: list[Verdict] = []
    times_ms = []
    for seed in range(count):
        instance = random_instance(domains, providers, seed)
        planner = instance.planner(preset=preset)
        started = time.thread_time()
        given = answer(planner, instance.sla)
        times_ms.append((time.thread_time() - started) * 1000)
        verdicts.append(judge(instance, given))
        advance()
    feasible = [verdict for verdict in verdicts if verdict.feasible]
    near = sum(each.shortfall <= _NEAR and not each.wrongly_refused for each in feasible)
    return Outcome(
        preset,
        f"{domains} × {providers}",
        count,
        len(feasible),
        sum(verdict.broken for verdict in verdicts),
        sum(verdict.wrongly_refused for verdict in verdicts),
        100 * near / max(len(feasible), 1),
        statistics.median(times_ms),
    )
