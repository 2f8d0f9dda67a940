"""The planning benchmarks' figures, in the tables of docs/benchmarks/planning.md."""

from railslice_sim.compare.terminal import print_table
from railslice_sim.planning_bench.constrained import Outcome
from railslice_sim.planning_bench.timing import BOOKINGS, Speed

_PUBLISHED_RATIO = "31.6 %"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def print_speed(speed: Speed) -> None:
    rows = [["Size", "Plan", "ms", "Times the default"]]
    for times in speed.plans:
        estimate = " (extrapolated)" if times.extrapolated else ""
        for name, ms in {
            "default": times.default_ms,
            "default, first after a round": times.default_first_ms,
            "default, retry": times.default_retry_ms,
            "default, new throughput": times.default_throughput_ms,
            "default, new throughput and load": times.default_loaded_ms,
            "cheapest, new throughput and load": times.default_cheapest_ms,
            "booking, empty calendar": times.empty_calendar_ms,
            f"booking, {BOOKINGS:,} others": times.full_calendar_ms,
            "paper": times.paper_ms,
            f"paper, every candidate refined{estimate}": times.paper_refine_all_ms,
        }.items():
            rows.append([times.size, name, _figure(ms), _figure(ms / times.default_ms)])
    print_table("An uncached plan", rows)

    rails, raes = speed.rails_ms, speed.raes_ms
    ratio = [_figure(rails), _figure(raes), f"{100 * rails / raes:.1f} %", _PUBLISHED_RATIO]
    print_table("RAILS against RAES", [["RAILS ms", "RAES ms", "Ratio", "Published"], ratio])

    rows = [["Providers", "Default ms", "Default ms a provider", "Filling ms", "Paper ms"]]
    for each in speed.rounds:
        figures = each.default_ms, each.default_ms / each.providers, each.filling_ms, each.paper_ms
        rows.append([str(each.providers), *map(_figure, figures)])
    print_table("A learning round", rows)


def print_constrained(outcomes: list[Outcome]) -> None:
    header = ["Size", "Preset", "Feasible", "Broke a term", "Wrongly refused", "Within 0.5 %"]
    rows = [
        [
            each.size,
            each.preset,
            f"{each.feasible:,} of {each.instances:,}",
            str(each.broke_a_term),
            str(each.wrongly_refused),
            f"{100 * each.near_best / each.feasible:.1f} %" if each.feasible else "–",
            _figure(each.median_ms),
            _figure(each.slowest_ms),
        ]
        for each in outcomes
    ]
    print_table("Under constraints", [[*header, "Median ms", "Slowest ms"], *rows])
