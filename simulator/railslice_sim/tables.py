"""Named figures as a table for people. A name's last word may be its unit."""

import json
import re
from collections.abc import Mapping

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

_UNITS = {"_per_s": " a second", "_ms": ", ms", "_mb": ", MB", "_s": ", s"}


def print_figures(figures: Mapping[str, object], as_json: bool = False, title: str = "") -> None:
    if as_json:
        print(json.dumps(figures, indent=2))
        return
    table = Table(title or "figure", Column("value", justify="right"))
    for name, value in figures.items():
        label = re.sub(f"({'|'.join(_UNITS)})$", lambda unit: _UNITS[unit[0]], name)
        table.add_row(label.replace("_", " "), Text(_shown(value)))
    Console().print(table)


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {count}" for key, count in value.items()) or "0"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)
