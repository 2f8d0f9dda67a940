"""Tables in the terminal, in which every cell stays plain text."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from railslice_proto.commands import printable


def print_table(title: str, rows: Sequence[Sequence[str]]) -> None:
    """Print `rows`, the first of which is the header. No figure is cut short to fit."""
    table = Table(*rows[0], box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows[1:]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=200)
    console.print(Text(printable(title), style="bold"))
    console.print(table)
