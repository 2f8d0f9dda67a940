"""Finding the table in a file, among titles, notes, totals and other sheets."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import NamedTuple

from railslice_proto.errors import InputError
from railslice_proto.files.delimited import text_sheets
from railslice_proto.files.headers import Fits, Vocabulary, is_unit, parse_heading
from railslice_proto.files.margins import ends_in_footer
from railslice_proto.files.quantities import is_missing
from railslice_proto.files.records import json_sheet
from railslice_proto.files.sheets import Cell, Row, Sheet, text_of
from railslice_proto.files.source import Source
from railslice_proto.files.workbook import worksheets
from railslice_proto.text import quoted

MAX_ROWS = 1_000_000
_MOST_CELLS = 20_000_000
_HEAD_ROWS = 100
_MOST_NAMES_SHOWN = 12


class Header(NamedTuple):
    """`start` is the index of the first row below it. The best `score` decides between sheets."""

    score: float
    names: list[str]
    start: int


HeaderFinder = Callable[[Sheet, Sequence[Row]], Header | None]


@dataclass(frozen=True)
class Table:
    """Every row has a cell for each name. `units` holds what the header says of each column.

    `notes` are the titles, comments and closing lines around it.
    """

    source: Source
    sheet: Sheet
    names: list[str]
    units: list[str]
    rows: list[Row]
    notes: list[Row] = field(default_factory=list)

    def place(self, row: Row) -> str:
        sheet = f"sheet {quoted(self.sheet.name)}, " if self.sheet.name else ""
        return f"{sheet}{self.sheet.row_word} {row.number}"

    def error(self, row: Row, column: int, cause: str) -> InputError:
        """`cause` continues a sentence about the value, such as "is not a number"."""
        text = text_of(row.cells[column])
        said = f"{quoted(text)} {cause}" if text else "the value is missing"
        return self.source.error(said, f"{self.place(row)}, column {quoted(self.names[column])}")

    def columns(
        self,
        vocabulary: Vocabulary,
        required: Sequence[Sequence[str]],
        fix: str,
        fits: Fits | None = None,
    ) -> dict[str, int]:
        """Return each known column's position. `fix` is advice, and may hold `{column}`."""
        found = vocabulary.matches(self.names, fits)
        for column in (group[0] for group in required if found.keys().isdisjoint(group)):
            wanted = quoted(vocabulary.chosen.get(column, column))
            header = ", ".join(quoted(name) for name in self.names[:_MOST_NAMES_SHOWN])
            advice = fix.format(column=column)
            raise self.source.error(f"there is no column {wanted} in the header {header}; {advice}")
        for column, (first, *others) in found.items():
            for other in others:
                if any(row.cells[first] != row.cells[other] for row in self.rows):
                    both = f"{quoted(self.names[first])} and {quoted(self.names[other])}"
                    advice = fix.format(column=column)
                    raise self.source.error(f"both {both} could be {column}; {advice}")
        return {column: positions[0] for column, positions in found.items()}


def read_table(source: Source, find_header: HeaderFinder, sheet: str | None = None) -> Table:
    """Return the table whose header `find_header` scores best, given each sheet's first rows."""
    found, failures = [], []
    for candidate in _sheets(source, sheet):
        try:
            head = list(islice(candidate.rows(), _HEAD_ROWS))
        except InputError as failure:
            failures.append(failure)
            continue
        if head and (header := find_header(candidate, head)):
            found.append((header, candidate))
    if failures and not any(header.score >= 1 for header, _ in found):
        raise failures[0]
    if not found:
        raise source.error("there is no table with numbers in it")
    header, best = max(found, key=lambda entry: entry[0].score)
    rivals = [quoted(each.name) for other, each in found if each.name and other.score >= 1]
    if len(rivals) > 1:
        fix = "keep one, or for a history choose with --sheet"
        raise source.error(f"the sheets {', '.join(rivals)} each hold such a table; {fix}")
    most = min(MAX_ROWS, _MOST_CELLS // len(header.names))
    below = best.rows()
    above = list(islice(below, header.start))
    rows = list(islice(below, most + 1))
    if len(rows) > most:
        raise source.error(f"the table has more than the limit of {most:,} rows")
    units = [parse_heading(name).unit for name in header.names]
    titles = above[:-1] if any(header.names) else above
    table = Table(source, best, header.names, units, rows, titles)
    if header.score >= 1:
        _tidy(table)
    return table


def is_units_row(cells: Sequence[Cell]) -> bool:
    texts = [text_of(cell).strip("()[] ") for cell in cells]
    return any(map(is_unit, texts)) and not any(re.search(r"[2-9]|\d\d|^\d$", t) for t in texts)


def _sheets(source: Source, wanted: str | None) -> list[Sheet]:
    if not source.is_workbook:
        records = json_sheet(source)
        return [records] if records else text_sheets(source)
    sheets = worksheets(source, hidden_too=wanted is not None)
    if wanted is None:
        return sheets
    if chosen := [sheet for sheet in sheets if str(sheet.name).casefold() == wanted.casefold()]:
        return chosen
    names = ", ".join(quoted(sheet.name) for sheet in sheets)
    raise source.error(f"there is no sheet {quoted(wanted)}; there are {names}")


def _tidy(table: Table) -> None:
    rows, width = table.rows, len(table.names)
    if asides := {row.number: row for row in rows if _is_aside(row, table.names)}:
        table.notes.extend(row for row in asides.values() if row.cells != table.names)
        rows[:] = [row for row in rows if asides.get(row.number) is not row]
    if rows and (is_units_row(rows[0].cells) or _is_only_dashes(rows[0])):
        for column, cell in enumerate(rows.pop(0).cells[:width]):
            unit = text_of(cell).strip("()[] ")
            if not is_missing(unit) and cell != table.names[column]:
                table.units[column] = unit
    while len(rows) > 1 and ends_in_footer(rows, width):
        table.notes.append(rows[-1])
        table.source.warn("left out, as a total or a note", table.place(rows.pop()))
    if not rows:
        raise table.source.error("there are no rows below the header")
    if all(len(row.cells) == width + 1 and row.cells[0] == str(n) for n, row in enumerate(rows, 1)):
        # R numbers the rows, and leaves that column out of the header.
        rows[:] = [Row(row.number, row.cells[1:]) for row in rows]
    uneven = len({len(row.cells) for row in rows}) > 1
    for row in rows:
        if table.sheet.separator and len(row.cells) > width:
            _check_surplus(table, row, uneven)
        row.cells[width:] = []
        row.cells.extend([""] * (width - len(row.cells)))


def _is_only_dashes(row: Row) -> bool:
    """A units row in which no column has a unit."""
    return len(row.cells) > 1 and not any(text_of(cell).strip("-–()[] ") for cell in row.cells)


def _is_aside(row: Row, names: list[str]) -> bool:
    """A comment, or the header again where files were joined."""
    first = row.cells[0]
    if not isinstance(first, str):
        return False
    if first[:1] == "#" and (first[1:2] in " #" or len(row.cells) == 1 < len(names)):
        return True
    return first == names[0] and row.cells == names and not first[:1].isdigit()


def _check_surplus(table: Table, row: Row, uneven: bool) -> None:
    texts = [text_of(cell) for cell in row.cells]
    split_number = table.sheet.separator == "," and any(
        whole.isdigit() and rest[:1].isdigit() for whole, rest in pairwise(texts)
    )
    if any(texts[len(table.names) :]) or (uneven and split_number):
        cause = f"there are {len(texts)} values, but the header has {len(table.names)}"
        fix = "put quotes around a value that holds the separator"
        raise table.source.error(f"{cause}; {fix}", table.place(row))
