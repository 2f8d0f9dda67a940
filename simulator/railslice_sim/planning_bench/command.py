"""`railslice-sim bench-planning`."""

import json
from dataclasses import asdict
from enum import StrEnum
from typing import Annotated

import typer

from railslice_sim.options import Json


class Part(StrEnum):
    SPEED = "speed"
    CONSTRAINTS = "constraints"


def bench_planning(
    only: Annotated[Part | None, typer.Option(help="Run one part. Default: both.")] = None,
    instances: Annotated[
        int, typer.Option(min=1, max=100_000, help="Random constrained instances of each size.")
    ] = 1000,
    as_json: Json = False,
) -> None:
    """Time plans and learning rounds, and check constrained plans against exhaustive search."""
    from railslice_sim.planning_bench import constrained, report, timing

    figures: dict[str, object] = {}
    if only is not Part.CONSTRAINTS:
        speed = timing.measure()
        figures["speed"] = asdict(speed)
        if not as_json:
            report.print_speed(speed)
    if only is not Part.SPEED:
        outcomes = constrained.measure(instances)
        figures["constraints"] = [asdict(outcome) for outcome in outcomes]
        if not as_json:
            report.print_constrained(outcomes)
    if as_json:
        typer.echo(json.dumps(figures, indent=2))
