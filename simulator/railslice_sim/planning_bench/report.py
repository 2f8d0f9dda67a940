"""Runs the planning benchmarks, and lays their figures out."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from railslice_sim.compare.terminal import print_table
from railslice_sim.planning_bench import constrained, timing
from railslice_sim.progress import progress_bar

_PUBLISHED_RATIO = "31.6 %"
_SMALL = [(3, 10), (5, 6)]


@dataclass(frozen=True)
class Speed:
    plans: list[timing.PlanTimes]
    search: timing.SearchTimes
    rounds: list[timing.RoundTimes]


def _counting(show: Callable[[float], None]) -> Callable[[], None]:
    done = count(1)
    return lambda: show(next(done))


def measure_speed(seconds: float, *, large: bool) -> Speed:
    sizes = [(3, 10), (10, 100)] if large else [(3, 10)]
    providers = [10, 30, 100, 300] if large else [10]
    plans, rounds = [], []
    with progress_bar("Timing", len(sizes) + len(providers) + 1) as show:
        advance = _counting(show)
        for size in sizes:
            plans.append(timing.plan_times(*size, seconds))
            advance()
        for each in providers:
            rounds.append(timing.round_times(each, seconds))
            advance()
        search = timing.search_times(5 if large else 1)
        advance()
    return Speed(plans, search, rounds)


def measure_constrained(instances: int) -> list[constrained.Outcome]:
    cases = [(size, preset) for preset in ("default", "paper") for size in _SMALL]
    with progress_bar("Constrained plans", instances * len(cases)) as show:
        advance = _counting(show)
        return [constrained.measure(*size, instances, preset, advance) for size, preset in cases]


def print_speed(speed: Speed) -> None:
    rows = [["Size", "Plan", "ms", "Times the default"]]
    for times in speed.plans:
        for name, ms in {
            "default": times.default,
            "default, first after a round": times.default_first,
            "default, retry": times.default_retry,
            "paper": times.paper,
            "paper, every candidate refined": times.paper_refine_all,
        }.items():
            rows.append([times.size, name, f"{ms:,.2f}", f"{ms / times.default:,.1f}"])
    print_table("An uncached plan (median CPU time)", rows)
    rails, raes = speed.search.rails_ms, speed.search.raes_ms
    print_table(
        "RAILS against RAES, every candidate refined",
        [
            ["RAILS ms", "RAES ms", "Ratio", "Published"],
            [f"{rails:,.0f}", f"{raes:,.0f}", f"{100 * rails / raes:.1f} %", _PUBLISHED_RATIO],
        ],
    )
    rows = [["Providers", "Default ms", "Per provider", "Paper ms"]]
    for each in speed.rounds:
        figures = each.default_ms, each.default_ms / each.providers, each.paper_ms
        rows.append([str(each.providers), *(f"{figure:.2f}" for figure in figures)])
    print_table("A learning round (median CPU time)", rows)


def print_constrained(outcomes: list[constrained.Outcome]) -> None:
    header = ["Preset", "Size", "Feasible", "Broken", "Wrongly refused", "Within 0.5 %"]
    rows = [
        [
            each.preset,
            each.size,
            f"{each.feasible} of {each.instances}",
            str(each.broke_a_term),
            str(each.wrongly_refused),
            f"{each.percent_within_half_a_percent:.1f} %",
            f"{each.median_ms:.1f}",
        ]
        for each in outcomes
    ]
    print_table("Under constraints, against exhaustive search", [[*header, "Median ms"], *rows])
