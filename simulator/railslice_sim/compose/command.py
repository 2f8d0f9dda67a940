"""`railslice-sim compose`."""

from pathlib import Path
from typing import Annotated

import typer

from railslice.cli.serve import Preset
from railslice_proto.errors import InputError
from railslice_sim import options


def compose(
    scenario: options.ScenarioName = "paper",
    seed: options.Seed = 0,
    trace: options.Trace = None,
    trace_column: options.TraceColumn = None,
    trace_unit: options.TraceUnit = None,
    preset: Annotated[
        Preset, typer.Option(help="The method, where RAILSLICE_PRESET is not set.")
    ] = Preset.PAPER,
    out: Annotated[Path, typer.Option(help="The checkout, which holds the Dockerfile.")] = Path(),
) -> None:
    """Write docker-compose.yml and deploy/providers.yaml for a scenario."""
    from railslice_sim.compose.files import generate

    files = generate(scenario, seed, trace, out, trace_column or (), preset, trace_unit)
    for name, text in files.items():
        path = out / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        typer.echo(f"Wrote {path}")
