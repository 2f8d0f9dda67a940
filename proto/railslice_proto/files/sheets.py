"""Rows of cells, before anything is known of their meaning."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple


class Percentage(float):
    """A workbook's number that is shown as a percentage: 99.9 for the stored 0.999."""


Cell = str | float | datetime


class Row(NamedTuple):
    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a worksheet, or text split at one separator.

    `rows` starts afresh on each call, and leaves out empty rows.
    """

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None
    row_word: str = "row"


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
