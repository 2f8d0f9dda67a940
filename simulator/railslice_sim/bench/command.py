"""`railslice-sim bench`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from railslice_sim import options


class Part(StrEnum):
    RELAYS = "relays"
    SLOW = "slow"
    HEALING = "healing"
    STARTS = "starts"
    SETTLING = "settling"
    OUTAGE = "outage"
    EVACUATION = "evacuation"
    STREAMING = "streaming"
    INTAKE = "intake"
    SCALE = "scale"
    WIDEST = "widest"
    FOOTPRINT = "footprint"
    POSTGRES = "postgres"
    SWITCHOVER = "switchover"
    SOAK = "soak"


def bench(
    parts: Annotated[list[Part] | None, typer.Argument(help="Default: relays.")] = None,
    seconds: Annotated[float, typer.Option(min=0.1, max=120, help="Of one measurement.")] = 4,
    rounds: Annotated[int, typer.Option(min=1, max=20, help="The median is reported.")] = 3,
    stored: Annotated[int, typer.Option(min=1, max=10**6, help="Slices, for scale.")] = 100_000,
    soak_seconds: Annotated[float, typer.Option(min=1, max=3600, help="Of the soak.")] = 600,
    backlog: Annotated[
        int | None,
        typer.Option(
            min=1, max=5000, help="Slices. Default: evacuation 1,000, healing 400, else 200."
        ),
    ] = None,
    write_ms: Annotated[
        float, typer.Option(min=1, max=1000, help="One write, for healing and settling.")
    ] = 50,
    call_rate: Annotated[
        float, typer.Option(min=1, max=1000, help="The calls a second allowed, for starts.")
    ] = 10,
    beside: Annotated[
        Path | None,
        typer.Option(
            exists=True, dir_okay=False, help="Another release's Python, for relays and slow."
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure the service on local stacks: beside bare relays, with slow controllers, at scale."""
    from railslice_sim.bench.parts import PARTS
    from railslice_sim.bench.rig import Bench, Figures
    from railslice_sim.stack.local import local_stack
    from railslice_sim.stack.web import connect, run_async
    from railslice_sim.tables import print_figures

    async def measure(part: Part) -> Figures:
        with local_stack() as stack:
            async with connect("") as web:
                sizes = seconds, rounds, stored, soak_seconds, backlog, write_ms, call_rate
                return await PARTS[part](Bench(stack, web, *sizes, beside))

    results = {}
    for part in parts or [Part.RELAYS]:
        typer.echo(f"Measuring: {part}", err=True)
        results[part.value] = run_async(measure(part))
        if not as_json:
            print_figures(results[part.value], title=part)
    if as_json:
        print_figures(results, as_json)
