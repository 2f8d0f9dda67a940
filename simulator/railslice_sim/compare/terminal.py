"""Tables in the terminal, which are also Markdown. Every cell stays plain text."""

from collections.abc import Sequence

import typer

from railslice_proto.text import printable


def print_table(title: str, rows: Sequence[Sequence[str]]) -> None:
    """Print `rows`, the first of which is the header. No figure is cut short to fit."""
    header, *body = ([printable(cell) for cell in row] for row in rows)
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    typer.secho(f"{printable(title)}\n", bold=True)
    for row in header, ["-" * width for width in widths], *body:
        typer.echo(" | ".join(map(str.ljust, row, widths)).rstrip())
    typer.echo()
