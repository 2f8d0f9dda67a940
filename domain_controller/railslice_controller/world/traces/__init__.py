"""Traces: series of load or latency, one row a step."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice, pairwise
from os import PathLike
from statistics import median

from railslice_controller.world.traces.columns import Layout, find_layout
from railslice_controller.world.traces.header import column_kind, counts_up, find_header
from railslice_controller.world.traces.labels import split_by_label
from railslice_controller.world.traces.measures import Measure
from railslice_controller.world.traces.order import order_of_rows
from railslice_controller.world.traces.ping import ping_table
from railslice_controller.world.traces.prometheus import prometheus_table
from railslice_controller.world.traces.values import Column, Values, read_columns
from railslice_files.date_parts import with_joined_date
from railslice_files.headers import parse_heading
from railslice_files.limits import MAX_CELLS
from railslice_files.quantities import MILLISECONDS, unit_key
from railslice_files.sheets import Row, text_of
from railslice_files.source import Source
from railslice_files.table import Table
from railslice_files.table_search import read_table
from railslice_proto.errors import InputError


def read_series(
    path: str | PathLike[str], measure: Measure, columns: Sequence[str] = (), unit: str = ""
) -> dict[str, list[float]]:
    """Return a trace's series by name, oldest value first, all of one length.

    `columns` names the columns to use; by default they are those that are named as the `measure`.
    `unit` is that of a latency. Times become ms and rates Mbit/s, a gap is bridged by a straight
    line, and a series that is shorter than the others starts over.
    """
    if unit and (measure != "latency" or unit_key(unit) not in MILLISECONDS):
        raise InputError("--trace-unit is s, ms, us or ns, and only for a trace of latency")
    source = Source(path)
    table = ping_table(source) or prometheus_table(source, with_counters=bool(columns))
    table = table or _upright(read_table(source, find_header))
    table = with_joined_date(table) or table
    layout = find_layout(table, measure, columns)
    read = read_columns(table, layout.series, measure, unit)
    values = {name: column.values for name, column in read.items()}
    order, steps = order_of_rows(table, layout.indexes, layout.kinds, bool(layout.labels))
    series = split_by_label(table, layout, values, order, steps)
    if gaps := sum(line.count(None) for line in series.values()):
        source.warn(f"missing values were filled in from their neighbours: {gaps:,}")
    lines = {name: _bridged(line) for name, line in series.items() if set(line) != {None}}
    if not lines:
        raise source.error(f"every value of {measure} is missing or lost")
    longest = max(map(len, lines.values()))
    if longest * len(lines) > MAX_CELLS:
        raise source.error(f"its series have more than the limit of {MAX_CELLS:,} values")
    _say_what_was_used(table, layout, read, measure, len(lines))
    return {name: list(islice(cycle(line), longest)) for name, line in lines.items()}


def _say_what_was_used(
    table: Table, layout: Layout, read: dict[str, Column], measure: Measure, count: int
) -> None:
    units = " and ".join(dict.fromkeys(column.unit for column in read.values() if column.unit))
    middle = median(x for column in read.values() for x in column.values if x is not None)
    said = f"used {table.listed(layout.series)} as {measure}{units and f' in {units}'}: "
    said += f"{count:,} series, with a median of {middle:,.6g}{' ms' * (measure == 'latency')}"
    in_use = {*layout.series, *layout.indexes, *(layout.labels if count > len(read) else ())}
    if unused := [n for n in range(len(table.names)) if n not in in_use and layout.kinds[n]]:
        said += f"; left out {table.listed(unused)}, which --trace-column NAME chooses"
    table.source.warn(said)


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


def _bridged(values: Values) -> list[float]:
    known = [(step, value) for step, value in enumerate(values) if value is not None]
    filled = [known[0][1]] * known[0][0]
    for (start, low), (end, high) in pairwise(known):
        filled += (low + (high - low) * n / (end - start) for n in range(end - start))
    return filled + [known[-1][1]] * (len(values) - known[-1][0])
