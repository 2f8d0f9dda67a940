"""Finding the table in a file, among titles, notes, totals and other sheets."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from railslice_proto.errors import InputError
from railslice_proto.files.delimited import text_sheets
from railslice_proto.files.headers import parse_heading
from railslice_proto.files.records import json_sheet
from railslice_proto.files.sheets import Row, Sheet
from railslice_proto.files.source import Source
from railslice_proto.files.table import Table
from railslice_proto.files.tidying import tidy
from railslice_proto.files.workbook import worksheets
from railslice_proto.text import quoted

_MOST_ROWS = 1_000_000
_MOST_CELLS = 20_000_000
_HEAD_ROWS = 100


class Header(NamedTuple):
    """`start` is the index of the first row below it. The best `score` decides between sheets."""

    score: float
    names: list[str]
    start: int


HeaderFinder = Callable[[Sheet, Sequence[Row]], Header | None]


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
    most = min(_MOST_ROWS, _MOST_CELLS // len(header.names))
    below = best.rows()
    above = list(islice(below, header.start))
    rows = list(islice(below, most + 1))
    if len(rows) > most:
        raise source.error(f"the table has more than the limit of {most:,} rows")
    units = [parse_heading(name).unit for name in header.names]
    titles = above[:-1] if any(header.names) else above
    table = Table(source, best, header.names, units, rows, titles)
    if header.score >= 1:
        tidy(table)
    return table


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
