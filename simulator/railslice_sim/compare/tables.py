"""The tables that people read, in the terminal and in the report. The first row is the header."""

from collections.abc import Sequence

from railslice_sim.compare import published
from railslice_sim.compare.results import Comparison, Summary, WorldResult

Rows = list[list[str]]

LEGEND = (
    "First attempt: the true chance that the first plan is accepted; only this compares with the"
    " paper. Admitted: the share of slices granted, retries included. Oracles, the paper's methods"
    " and a policy get one attempt, so a method that retries can admit more than OPT."
    " Within SLA: the share of"
    " slice time in which the delivered delay fits the budget. Predicted: the method's own"
    " mean forecast, and Error its mean distance from the truth. ±: 95 % interval over the runs."
    " Carried: the mean throughput held. Calls: reservations and releases for each admitted slice."
    " Cost: the mean price of an admitted slice. On time: the share of the confirmed bookings that"
    " started, and Forecast the chance that they were given when they were confirmed."
    " Times are median CPU times."
)
_TRACE_STEPS = 5


def _figure(value: float | None, interval: float | None = None) -> str:
    if value is None:
        return "–"
    return f"{value:.3f}" if interval is None else f"{value:.3f} ± {interval:.3f}"


def summary_rows(summaries: Sequence[Summary]) -> Rows:
    cited = any(each.published for each in summaries)
    header = ["Method", "First attempt", *["Published"] * cited, "Admitted", "Predicted", "Error"]
    header += ["Carried Mbit/s", "Calls", "Plan ms", "Learn ms"]
    measured = any(each.within_sla is not None for each in summaries)
    priced, booked = any(x.cost for x in summaries), any(x.bookings for x in summaries)
    header += ["Within SLA"] * measured + ["Cost"] * priced + ["On time", "Forecast"] * booked
    return [header] + [
        [
            each.method,
            _figure(each.acceptance, each.acceptance_ci),
            *[published.in_words(each.method)] * cited,
            _figure(each.admitted, each.admitted_ci),
            _figure(each.predicted),
            _figure(each.prediction_error),
            "–" if each.carried_mbps is None else f"{each.carried_mbps:.0f}",
            "–" if each.calls_per_slice is None else f"{each.calls_per_slice:.2f}",
            f"{each.plan_ms:.2f}",
            "–" if each.predicted is None else f"{each.learn_ms:.1f}",
            *[_figure(each.within_sla, each.within_sla_ci)] * measured,
            *["–" if each.cost is None else f"{each.cost:.2f}"] * priced,
            *[
                _figure(1 - each.bookings_failed / each.bookings if each.bookings else None),
                _figure(each.booking_forecast),
            ]
            * booked,
        ]
        for each in summaries
    ]


def findings(world: WorldResult) -> list[str]:
    """Return a world's result in sentences, with the paper's figures where it has some."""
    summaries = {each.method: each for each in world.summaries()}
    ranked = sorted(summaries.values(), key=lambda each: -each.acceptance)
    scores = ", ".join(
        f"{each.method} {each.acceptance:.3f}"
        + (f" (published: {published.in_words(each.method)})" if each.published else "")
        for each in ranked
    )
    sentences = [f"The chance that every domain accepts the first plan, best first: {scores}."]
    if world.scenario.rule:
        ranked.sort(key=lambda each: -each.admitted)
        scores = ", ".join(f"{each.method} {each.admitted:.3f}" for each in ranked)
        sentences.append(f"The share of requests admitted: {scores}.")
    rails, raes = summaries.get("rails"), summaries.get("raes")
    if rails and raes and rails.published and raes.plan_ms:
        ours, theirs = 100 * rails.plan_ms / raes.plan_ms, 100 * published.RAILS_TIME_OVER_RAES
        sentences.append(
            f"RAILS plans in {ours:.1f} % of RAES's time (published: {theirs:.1f} %, with every "
            "candidate refined as we read it; see --refine-all)."
        )
    size = published.RUNS, world.scenario.steps
    if any(each.published and (each.runs, each.steps) != size for each in ranked):
        sentences.append("The published figures are means over {} runs of {} steps.".format(*size))
    return sentences


def overview_rows(comparison: Comparison) -> Rows:
    """Return first-attempt acceptance, by world and method."""
    means = {(each.world, each.method): f"{each.acceptance:.3f}" for each in comparison.summaries()}
    methods = comparison.methods()
    return [["World", *methods]] + [
        [world.name, *(means.get((world.name, method), "–") for method in methods)]
        for world in comparison.worlds
    ]


def trace_rows(world: WorldResult, seed: int) -> Rows:
    """Return the paper's trace table: every method's plan at a few steps of one run."""
    runs = {method: by_seed[seed] for method, by_seed in world.methods.items()}
    length = min(map(len, runs.values()))
    shown = sorted(
        {(length * part - 1) // _TRACE_STEPS for part in range(1, _TRACE_STEPS + 1)} - {-1}
    )
    return [["Step", "Method", "True acceptance", "Delays (ms)", "Providers"]] + [
        [
            str(run[step].step),
            method,
            _figure(run[step].true_acceptance),
            ", ".join(f"{delay:.4g}" for delay in run[step].asks.values()),
            ", ".join(run[step].asks),
        ]
        for step in shown
        for method, run in runs.items()
    ]
