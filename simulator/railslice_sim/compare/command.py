"""`railslice-sim compare`."""

import textwrap
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from railslice_proto import limits
from railslice_proto.text import printable
from railslice_sim.options import Json, Trace, TraceColumn, TraceUnit


def _listed(values: list[str] | None) -> list[str]:
    return [part.strip().lower() for value in values or () for part in value.split(",")]


def compare(
    scenario: Annotated[
        list[str] | None,
        typer.Option(help="A built-in scenario or a YAML file; repeatable. Default: paper."),
    ] = None,
    suite: Annotated[bool, typer.Option("--suite", help="Run every built-in scenario.")] = False,
    methods: Annotated[
        list[str] | None,
        typer.Option(help="Such as nra,rails,railslice,opt. Default: all that suit the world."),
    ] = None,
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="Runs, each with its seed.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="The first run's seed.")] = 0,
    steps: Annotated[
        int | None, typer.Option(min=1, help="Steps a run. Default: the scenario's.")
    ] = None,
    attempts: Annotated[
        int,
        typer.Option(
            min=1, max=limits.MAX_ATTEMPTS, help="Per request; the paper's methods make 1."
        ),
    ] = 3,
    refine_all: Annotated[
        bool, typer.Option("--refine-all", help="The paper's methods refine every candidate. Slow.")
    ] = False,
    risk_model: Annotated[
        str | None, typer.Option(help="Your RiskModel, as module:Class or file.py:Class.")
    ] = None,
    solver: Annotated[
        str | None, typer.Option(help="Your Solver, as module:Class or file.py:Class.")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(help="Your Gymnasium Policy, as module:Class or file.py:Class.")
    ] = None,
    trace: Trace = None,
    trace_column: TraceColumn = None,
    trace_unit: TraceUnit = None,
    load_trace: Annotated[Path | None, typer.Option(help="The suite's CSV of load.")] = None,
    latency_trace: Annotated[Path | None, typer.Option(help="The suite's CSV of latency.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the HTML report, plots, JSON and CSV.")
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, max=256, help="Processes to use.")] = 1,
    as_json: Json = False,
) -> None:
    """Compare planning methods in process, on the same worlds and feedback."""
    from railslice_sim.compare.exports import to_json, write_data
    from railslice_sim.compare.methods import choose_methods
    from railslice_sim.compare.results import Comparison
    from railslice_sim.compare.suite import list_jobs, load_worlds, run_jobs
    from railslice_sim.compare.tables import LEGEND, findings, overview_rows, summary_rows
    from railslice_sim.compare.terminal import print_table
    from railslice_sim.progress import progress_bar

    chosen = choose_methods(
        _listed(methods),
        attempts=attempts,
        refine_all=refine_all,
        risk_model=risk_model,
        solver=solver,
        policy=policy,
    )
    traces = {"load-trace": load_trace, "latency-trace": latency_trace}
    worlds, notes = load_worlds(
        scenario or [], suite, traces, trace, trace_column or (), trace_unit
    )
    settings: dict[str, object] = {
        "version": version("railslice"),
        "attempts": attempts,
        "refine_all": refine_all,
        "risk_model": risk_model,
        "solver": solver,
        "policy": policy,
    }
    comparison = Comparison(worlds, list(range(seed, seed + runs)), settings, notes)
    work = list_jobs(comparison, chosen, steps, named=bool(methods))
    if out:
        out.mkdir(parents=True, exist_ok=True)
    with progress_bar("Comparing", sum(job.steps for job in work)) as show:
        run_jobs(work, jobs, show)

    if as_json:
        typer.echo(to_json(comparison))
    else:
        for world in comparison.worlds:
            summaries = world.summaries()
            title = f"{world.name}: {runs} run{'s' * (runs > 1)} of {summaries[0].steps} steps"
            print_table(title, summary_rows(summaries))
            if any(each.published for each in summaries):
                typer.echo(textwrap.fill(" ".join(findings(world)), 80) + "\n")
        if len(comparison.worlds) > 1:
            print_table("First-attempt acceptance", overview_rows(comparison))
        typer.echo("\n".join([textwrap.fill(LEGEND, 80), *map(printable, notes)]))
    if out:
        from railslice_sim.compare.report import write_report

        write_data(comparison, out)
        typer.echo(f"Report: {printable(str(write_report(comparison, out)))}", err=True)
    elif not as_json:
        typer.echo("Add --out FOLDER for the report, the plots, JSON and CSV.")
