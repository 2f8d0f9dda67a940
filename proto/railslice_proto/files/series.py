"""Traces: columns of load or latency, one row a step."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike

from railslice_proto.files import quantities
from railslice_proto.files.headers import parse_heading
from railslice_proto.files.moments import moment_of_number
from railslice_proto.files.numbers import quantity_in, read_numbers
from railslice_proto.files.series_header import (
    MEASURE,
    SAMPLE_ROWS,
    column_kind,
    counts_up,
    find_header,
)
from railslice_proto.files.sheets import Row, text_of
from railslice_proto.files.source import Source
from railslice_proto.files.table import Table, read_table
from railslice_proto.files.timeline import direction, file_order, read_timeline

_Values = list[float | None]

_INDEX = re.compile(
    r"(time)?(step|stamp|slot|index)s?|(unix|epoch|elapsed|date|start)?time|t|ts|i|n|no|nr|idx|row"
    r"|date|datum|zeit|schritt|epoch|elapsed|tick|round|(icmp)?seq(uence)?|sample|interval|period|frame"
    r"|(second|minute|hour|day|week|month|year)s?|unnamed0"
)
_CYCLIC = re.compile(r"(second|minute|hour|day|week|month)s?")
_LABEL = re.compile(r"(cell|beam|site|node|sector|link|run|series|provider)?(id)?")
_UNITS = {**quantities.MILLISECONDS, **quantities.MEGABITS, **quantities.PERCENT}
_MOST_VALUES = 20_000_000


def read_series(path: str | PathLike[str]) -> dict[str, list[float]]:
    """Return a trace's numeric columns by name, oldest row first, all of one length.

    Step, time and text columns are left out. Times become ms and rates Mbit/s, and a gap is
    bridged by a straight line. A table with a row for each time and label gives a series a label.
    """
    table = _upright(read_table(Source(path), find_header))
    kinds = [column_kind(table.rows, column) for column in range(len(table.names))]
    indexes = _index_columns(table, kinds)
    labels = [n for n, kind in enumerate(kinds) if n not in indexes and _is_label(table, n, kind)]
    columns = [n for n, kind in enumerate(kinds) if kind == "number" and n not in indexes + labels]
    if not columns:
        raise table.source.error("there is no column of numbers, apart from steps or times")
    order, keys = _order(table, indexes, kinds, bool(labels))
    series: dict[str, _Values] = {}
    for column in columns:
        name = table.names[column] or f"column {column + 1}"
        values = read_numbers(table, column, _UNITS, unit=_unit(table, column))
        series[f"{name} (column {column + 1})" if name in series else name] = values
    by_label = _by_label(table, series, labels, order, keys)
    series = by_label or {name: [values[n] for n in order] for name, values in series.items()}
    if gaps := sum(values.count(None) for values in series.values()):
        table.source.warn(f"missing values were filled in from their neighbours: {gaps:,}")
    return {name: _bridged(values) for name, values in series.items() if set(values) != {None}}


def _upright(table: Table) -> Table:
    """Turn a table whose steps run across: a lone row, or named rows under 0, 1, 2."""
    rows = table.rows
    if len(rows) == 1 and not any(table.names):
        names, lines = [""], [rows[0].cells]
    elif counts_up(table.names[1:]) and column_kind(rows, 0) == "text":
        names, lines = [text_of(row.cells[0]) for row in rows], [row.cells[1:] for row in rows]
    else:
        return table
    steps = [Row(n, list(cells)) for n, cells in enumerate(zip(*lines, strict=True), 1)]
    sheet = replace(table.sheet, row_word="value")
    return Table(table.source, sheet, names, [parse_heading(name).unit for name in names], steps)


def _index_columns(table: Table, kinds: list[str | None]) -> list[int]:
    """Return the columns that say when, the most telling first."""
    numeric = [column for column, kind in enumerate(kinds) if kind == "number"]
    found = [column for column, kind in enumerate(kinds) if kind == "time"]
    for column in numeric:
        key = parse_heading(table.names[column]).key
        if _INDEX.fullmatch(key):
            # `time` is also what ping calls a latency.
            is_latency = key == "time" and (found or len(numeric) == 1)
            if not (is_latency and all(direction(_sample(table, column)))):
                found.append(column)
        elif column == numeric[0] and len(numeric) > 1 and not MEASURE.search(key):
            if _counts_rows(_sample(table, column), named=bool(key)):
                found.append(column)
            elif not any(table.names) and _may_be_one_number(table):
                cause = "this could be two columns, or one number with a decimal comma"
                raise table.source.error(f"{cause}; add a header", table.place(table.rows[0]))
    return found


def _sample(table: Table, column: int) -> list[float]:
    found = (quantity_in(row.cells[column]) for row in table.rows[: 10 * SAMPLE_ROWS])
    return [float(quantity.read()) for quantity in found if quantity]


def _counts_rows(values: list[float], named: bool) -> bool:
    steps = {round(later - earlier, 6) for earlier, later in pairwise(values)}
    if named and len(values) < 3:
        return False
    if steps in ({1}, {-1}) or (not named and len(steps) == 1 and steps != {0}):
        return True
    are_times = all(value > 1e8 and moment_of_number(value) for value in values)
    return are_times and not all(direction(values))


def _may_be_one_number(table: Table) -> bool:
    cells = (text_of(cell) for row in table.rows for cell in row.cells)
    return table.sheet.separator == "," and len(table.names) == 2 and all(map(str.isdigit, cells))


def _is_label(table: Table, column: int, kind: str | None) -> bool:
    key = parse_heading(table.names[column]).key
    return kind == "text" or (
        kind == "number" and key.endswith("id") and bool(_LABEL.fullmatch(key))
    )


def _order(
    table: Table, indexes: list[int], kinds: list[str | None], labelled: bool
) -> tuple[list[int], Sequence[float | None]]:
    if not indexes:
        return list(range(len(table.rows))), []
    # A row number that a program added says less than the table's own steps.
    column = min(indexes, key=lambda n: (kinds[n] != "time", not table.names[n]))
    times = [n for n in indexes if kinds[n] == "time"]
    clocks = [n for n in times if re.match(r"\d\d?:", text_of(table.rows[0].cells[n]))]
    if clocks and (days := [n for n in times if n not in clocks]):
        timeline = read_timeline(table, days[0], clocks[0])
    else:
        timeline = read_timeline(table, column)
    repeats = len(set(timeline.keys)) < len(timeline.keys)
    cycles = _CYCLIC.fullmatch(parse_heading(table.names[column]).key)
    if (repeats or cycles) and not labelled and not any(timeline.times):
        # A counter that starts again, such as the hour of the day, must not be sorted by.
        return file_order(timeline.keys), timeline.keys
    return timeline.order, timeline.keys


def _unit(table: Table, column: int) -> str:
    """The ending of a name such as `site_us` is a unit only if the rest names a measure."""
    name, unit = table.names[column], table.units[column]
    is_ending = name.endswith(unit) and not MEASURE.search(name.lower())
    return unit if quantities.unit_key(unit) in _UNITS and not is_ending else ""


def _by_label(
    table: Table,
    series: dict[str, _Values],
    labels: list[int],
    order: list[int],
    keys: Sequence[float | None],
) -> dict[str, _Values]:
    steps = {key: step for step, key in enumerate(dict.fromkeys(keys[n] for n in order if keys))}
    if not 0 < 1.5 * len(steps) <= len(keys):
        return {}
    for column in labels:
        names = [text_of(row.cells[column]) for row in table.rows]
        distinct = sorted(set(names))
        fits = len(distinct) * len(steps) * len(series) <= _MOST_VALUES
        if fits and len(set(zip(names, keys, strict=True))) == len(keys) >= 2 * len(distinct):
            spread: dict[str, _Values] = {}
            for measure, values in series.items():
                own: dict[str, _Values] = {name: [None] * len(steps) for name in distinct}
                for name, key, value in zip(names, keys, values, strict=True):
                    own[name][steps[key]] = value
                suffix = f" {measure}" if len(series) > 1 else ""
                spread |= {name + suffix: line for name, line in own.items()}
            return spread
    return {}


def _bridged(values: _Values) -> list[float]:
    known = [(step, value) for step, value in enumerate(values) if value is not None]
    filled = [known[0][1]] * known[0][0]
    for (start, low), (end, high) in pairwise(known):
        filled += (low + (high - low) * n / (end - start) for n in range(end - start))
    return filled + [known[-1][1]] * (len(values) - known[-1][0])
