"""`railslice-sim load`."""

import math
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from railslice.cli.serve import Preset
from railslice_proto.errors import InputError
from railslice_sim import options


def parse_spans(option: str, text: str, least: float, most: float) -> list[tuple[float, float]]:
    """Read `70,90-120` as [(70, 70), (90, 120)]."""
    spans = []
    for part in text.split(","):
        low, _, high = part.partition("-")
        try:
            span = (float(low), float(high or low))
        except ValueError:
            span = (math.nan, math.nan)
        if not least <= span[0] <= span[1] <= most:
            raise InputError(
                f"{option}: {part!r} is not a number or a range such as 5-20, "
                f"between {least:g} and {most:g}"
            )
        spans.append(span)
    return spans


def load(
    url: options.Url = None,
    token: options.Token = None,
    seconds: Annotated[float, typer.Option(min=0.1, max=3600, help="How long to send.")] = 10,
    clients: Annotated[int, typer.Option(min=1, max=1000, help="Closed-loop senders.")] = 32,
    rate: Annotated[
        float | None, typer.Option(min=0.1, max=20_000, help="Requests a second, not closed-loop.")
    ] = None,
    budgets: Annotated[
        str | None, typer.Option(help="In ms, such as 70,90-120. Default: near the scenario's.")
    ] = None,
    hold: Annotated[
        str, typer.Option(help="Seconds to hold a slice, such as 0,1-5; or 'end'.")
    ] = "0-2",
    scenarios: Annotated[
        int, typer.Option(min=0, max=9, help="Instead, replay this many worlds at once.")
    ] = 0,
    scenario: options.ScenarioName = "paper",
    seed: options.Seed = 0,
    trace: options.Trace = None,
    trace_column: options.TraceColumn = None,
    trace_unit: options.TraceUnit = None,
    preset: Annotated[
        Preset | None, typer.Option(help="The method of the orchestrator that is started.")
    ] = None,
    allow_remote: Annotated[
        bool, typer.Option("--allow-remote", help="Allow a --url that is not on loopback.")
    ] = False,
    out: Annotated[Path, typer.Option(help="For load.json and the plot.")] = Path("results"),
    as_json: options.Json = False,
) -> None:
    """Put an orchestrator under bounded load. Every slice that is made is deleted again."""
    from railslice_controller.world import load_scenario
    from railslice_proto import limits
    from railslice_proto.listening import is_loopback
    from railslice_sim.load import report, runs
    from railslice_sim.load.driver import Measurements, Workload
    from railslice_sim.stack.clock import Clock
    from railslice_sim.stack.local import local_stack
    from railslice_sim.stack.web import RunningMethod, connect, run_async
    from railslice_sim.tables import print_figures

    if url and not (allow_remote or is_loopback(urlsplit(url).hostname or "")):
        raise InputError(f"{url} is not on loopback; if it is yours to load, add --allow-remote")
    world = load_scenario(scenario, trace, trace_column, trace_unit)
    budgets = budgets or f"{0.85 * world.budget_ms:f}-{1.3 * world.budget_ms:f}"
    workload = Workload(
        seconds,
        parse_spans("--budgets", budgets, limits.MIN_BUDGET_MS, limits.MAX_DELAY_MS),
        [] if hold == "end" else parse_spans("--hold", hold, 0, 3600),
        clients,
        rate,
        seed=seed,
    )
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {out}: {error.strerror}") from None

    with local_stack() as stack:
        seeds = range(seed, seed + (scenarios or (url is None)))
        worlds = [
            (each, stack.controllers(scenario, each, trace, trace_column, trace_unit, world)[1])
            for each in seeds
        ]
        own_providers = {} if scenarios or url else worlds[0][1]
        target = url or stack.orchestrator(own_providers, "--preset", preset or Preset.DEFAULT).url

        async def measure() -> tuple[RunningMethod, Measurements, float | None]:
            async with connect(target, token) as api:
                await api.call("GET", "/v1/caller")
                method = await api.method(preset)
                if scenarios:
                    return method, *await runs.run_scenarios(api, world, worlds)
                if own_providers:
                    await Clock.warm_up(api, own_providers, tick_s=1)
                return method, await runs.run_workload(api, workload), None

        method, measurements, score = run_async(measure())
    summary = {"preset": method.preset, **report.summarise(measurements)}
    if score is not None:
        summary["true_acceptance"] = score
    report.write_files(summary, measurements, out)
    print_figures(summary, as_json)
    typer.echo(f"Wrote {out / 'load.json'}, {out / 'load.png'} and {out / 'load.svg'}", err=True)
