"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from railslice.cli.serve import Preset

ScenarioName = Annotated[str, typer.Option(help="A built-in scenario or a YAML file.")]
Seed = Annotated[int, typer.Option(min=0, help="Which world to draw.")]
Trace = Annotated[Path | None, typer.Option(help="The CSV of a trace-driven scenario.")]
TraceColumn = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A column of the trace to use; repeatable."),
]
TraceUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Of a latency trace: s, ms, us or ns.")
]
PresetName = Annotated[Preset, typer.Option(help="The method of the orchestrator that is started.")]
Url = Annotated[str | None, typer.Option(help="A running orchestrator. Default: start one.")]
Token = Annotated[
    str | None, typer.Option(envvar="RAILSLICE_TOKEN", help="The running orchestrator's token.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
