"""A comparison as JSON and CSV."""

import csv
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path

from railslice_sim.compare.results import Comparison, Summary

_STEP_COLUMNS = ["world", "method", "seed", "step", "true_acceptance", "predicted_acceptance"]
_STEP_COLUMNS += ["admitted", "attempts", "delays_ms", "providers"]


def to_json(comparison: Comparison) -> str:
    results = [asdict(summary) for summary in comparison.summaries()]
    document = {
        "settings": comparison.settings,
        "seeds": comparison.seeds,
        "results": results,
        "notes": comparison.notes,
    }
    return json.dumps(document, indent=2)


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def _write(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(map(_inert, row) for row in rows)


def write_data(comparison: Comparison, folder: Path) -> None:
    """Write summary.json, summary.csv, and every plan of every run as trace.csv."""
    (folder / "summary.json").write_text(to_json(comparison) + "\n", encoding="utf-8")
    header = [column.name for column in fields(Summary)]
    _write(folder / "summary.csv", header, map(astuple, comparison.summaries()))
    steps = (
        [
            *(world.name, method, seed, step.step),
            *(step.true_acceptance, step.predicted_acceptance, int(step.admitted), step.attempts),
            " ".join(f"{delay:.6g}" for delay in step.asks.values()),
            " ".join(step.asks),
        ]
        for world in comparison.worlds
        for method, runs in world.methods.items()
        for seed, run in runs.items()
        for step in run
    )
    _write(folder / "trace.csv", _STEP_COLUMNS, steps)
