"""Finding and reading scenarios."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from railslice_controller.world.scenario import Scenario
from railslice_controller.world.shorthand import spell_out
from railslice_controller.world.traces import read_series
from railslice_files import read_yaml
from railslice_proto.errors import InputError

_FOLDER = Path(__file__).parent / "scenarios"

BUILT_IN = (
    "paper",
    "tight",
    "outages",
    "noisy",
    "logistic",
    "tiers",
    "traded-curves",
    "changing-forms",
    "polylines",
    "load-trace",
    "latency-trace",
    "own-traffic",
    "contention",
    "throughput",
    "sites",
    "over-promising",
    "floors",
    "pipes",
    "routed",
    "slots",
    "bursts",
    "daily",
    "priced",
    "cells",
    "booked",
    "booked-unknown",
    "scale-small",
    "scale-large",
    "mixed-scales",
    "domains-1",
    "domains-5",
    "domains-10",
    "standards",
)


def load_scenario(
    name: str | PathLike[str],
    trace: str | PathLike[str] | None = None,
    trace_columns: Sequence[str] | None = None,
    trace_unit: str | None = None,
) -> Scenario:
    """Return a built-in scenario or read a YAML file. `trace` replaces the file that it names.

    `trace_columns` names the columns of the trace to use, and `trace_unit` their unit of time.
    """
    path = _FOLDER / f"{name}.yaml" if name in BUILT_IN else Path(name)
    if not path.suffix and not path.exists():
        raise InputError(
            f"there is no scenario {str(name)!r}: give a YAML file or one of {', '.join(BUILT_IN)}"
        )
    scenario = read_yaml(path, Scenario, spell_out)
    if "name" not in scenario.model_fields_set:
        scenario = scenario.model_copy(update={"name": path.stem})
    if scenario.trace is None:
        if trace is not None or trace_columns or trace_unit:
            raise InputError(f"scenario {scenario.name!r} is not driven by a trace")
        return scenario
    if trace is None:
        if scenario.trace.file is None:
            kind = scenario.trace.kind
            raise InputError(f"scenario {scenario.name!r} needs a CSV of {kind}: give --trace FILE")
        trace = path.parent / scenario.trace.file
    series = read_series(trace, scenario.trace.kind, trace_columns or (), trace_unit or "")
    scenario._series = tuple(map(tuple, series.values()))
    return scenario
