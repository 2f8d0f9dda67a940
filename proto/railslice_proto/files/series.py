"""Traces: columns of load or latency, one row a step."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike

from railslice_proto.files import series_columns
from railslice_proto.files.date_parts import with_joined_date
from railslice_proto.files.headers import parse_heading
from railslice_proto.files.series_header import column_kind, counts_up, find_header
from railslice_proto.files.series_order import order_of_rows
from railslice_proto.files.series_values import Values, read_values
from railslice_proto.files.sheets import Row, text_of
from railslice_proto.files.source import Source
from railslice_proto.files.table import Table
from railslice_proto.files.table_search import read_table
from railslice_proto.text import quoted

_MOST_VALUES = 20_000_000


def read_series(path: str | PathLike[str]) -> dict[str, list[float]]:
    """Return a trace's numeric columns by name, oldest row first, all of one length.

    Step, time and text columns are left out. Times become ms and rates Mbit/s, and a gap is
    bridged by a straight line. A table with a row for each time and label gives a series a label.
    """
    table = _upright(read_table(Source(path), find_header))
    table = with_joined_date(table) or table
    kinds = [column_kind(table.rows, column) for column in range(len(table.names))]
    indexes = series_columns.index_columns(table, kinds)
    labels = series_columns.label_columns(table, kinds, indexes)
    columns = [n for n, kind in enumerate(kinds) if kind == "number" and n not in indexes + labels]
    if not columns:
        raise table.source.error("there is no column of numbers, apart from steps or times")
    if empty := [name for name, kind in zip(table.names, kinds, strict=True) if name and not kind]:
        table.source.warn(f"empty columns, such as {quoted(empty[0])}, were left out: {len(empty)}")
    series = read_values(table, series_columns.measured_columns(table, columns))
    order, keys = order_of_rows(table, indexes, kinds, bool(labels))
    by_label = _by_label(table, series, labels, order, keys or _turns(table, labels))
    if not by_label:
        series_columns.note_unused_labels(table, labels)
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


def _turns(table: Table, labels: list[int]) -> list[float | None]:
    """Without times, the steps of each cell or site are its rows, if all have as many."""
    named = [column for column in labels if series_columns.is_label_name(table, column)]
    counts: Counter[object] = Counter()
    turns: list[float | None] = []
    for row in table.rows if named else ():
        counts[label := tuple(row.cells[column] for column in named)] += 1
        turns.append(counts[label])
    return turns if len(set(counts.values())) == 1 and len(counts) < len(turns) else []


def _by_label(
    table: Table,
    series: dict[str, Values],
    labels: list[int],
    order: list[int],
    keys: Sequence[float | None],
) -> dict[str, Values]:
    steps = {key: step for step, key in enumerate(dict.fromkeys(keys[n] for n in order if keys))}
    if not 0 < 1.5 * len(steps) <= len(keys):
        return {}
    named = [column for column in labels if series_columns.is_label_name(table, column)]
    for group in [*([column] for column in labels), named, labels]:
        names = [" ".join(text_of(row.cells[n]) for n in group) for row in table.rows]
        distinct = sorted(set(names))
        fits = len(distinct) * len(steps) * len(series) <= _MOST_VALUES
        if fits and len(set(zip(names, keys, strict=True))) == len(keys) >= 2 * len(distinct):
            spread: dict[str, Values] = {}
            for measure, values in series.items():
                own: dict[str, Values] = {name: [None] * len(steps) for name in distinct}
                for name, key, value in zip(names, keys, values, strict=True):
                    own[name][steps[key]] = value
                suffix = f" {measure}" if len(series) > 1 else ""
                spread |= {name + suffix: line for name, line in own.items()}
            return spread
    if labels:
        table.source.warn("times repeat, and no label tells their rows apart: each row is a step")
    return {}


def _bridged(values: Values) -> list[float]:
    known = [(step, value) for step, value in enumerate(values) if value is not None]
    filled = [known[0][1]] * known[0][0]
    for (start, low), (end, high) in pairwise(known):
        filled += (low + (high - low) * n / (end - start) for n in range(end - start))
    return filled + [known[-1][1]] * (len(values) - known[-1][0])
