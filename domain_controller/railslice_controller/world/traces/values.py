"""The numbers in a trace's columns, with times in ms and rates in Mbit/s."""

import re
from statistics import median
from typing import NamedTuple

from railslice_controller.world.traces.header import LOST_PROBE, MEASURE, SAMPLE_ROWS
from railslice_files import quantities
from railslice_files.headers import is_unit, parse_heading
from railslice_files.noted_units import noted_delay_unit
from railslice_files.numbers import read_numbers
from railslice_files.sheets import Cell, Row, quantity_in, text_of
from railslice_files.table import Table
from railslice_proto.text import quoted, words

Values = list[float | None]

UNITS = {"latency": quantities.MILLISECONDS, "load": {**quantities.MEGABITS, **quantities.PERCENT}}
# The medians, in ms, that a latency can have, and those that are taken for ms without a unit.
_POSSIBLE_MS, _MAYBE_MS, _PLAINLY_MS = (0.001, 60_000), (0.1, 60_000), (1, 2000)
_ASSUMED = "ms, for want of a unit"
_REGION = re.compile(r"eu|uk|de|fr|nl|ie|jp|cn|kr|sg|hk|au|ca|br|za|ap|europe|asia|apac|emea")
_STATISTIC = re.compile(r"p\d+|avg|mean|median|min|max")
_TIMED = re.compile(rf"{MEASURE.pattern}|time|duration")


class Column(NamedTuple):
    """`values` are in the file's order, with None for a gap. `unit` is how they were read."""

    values: Values
    unit: str


def read_columns(table: Table, columns: list[int], measure: str, chosen: str) -> dict[str, Column]:
    """Return each column by name. A `chosen` unit counts for more than the header's."""
    lost, known = _blank_lost_probes(table, columns), UNITS[measure]
    units = {column: chosen or unit_of(table, column) for column in columns}
    # A load is only compared with itself, so any unit will do. Brackets may hold a mere remark.
    counts = is_unit if measure == "latency" else lambda x: quantities.unit_key(x) in known
    units = {column: unit if counts(unit) else "" for column, unit in units.items()}
    unit_column = _unit_column(table)
    bare = [column for column in columns if not units[column]]
    if measure == "latency" and unit_column is None and bare:
        units |= dict.fromkeys(bare, noted_delay_unit(table, "give --trace-unit"))
    series: dict[str, Column] = {}
    for column, unit in units.items():
        name = table.names[column] or f"column {column + 1}"
        beside = None if unit and len(units) > 1 else unit_column
        values = read_numbers(table, column, known, unit=unit, unit_column=beside)
        if negative := [n for n, value in enumerate(values) if value is not None and value < 0]:
            # Probes write a code such as -1 for no reply. A signal level is mostly negative.
            is_bare = not MEASURE.search(name.lower())
            if measure != "latency" or (is_bare and 2 * len(negative) > len(values)):
                cause = f"is negative, so it is no {measure}; --trace-column NAME chooses columns"
                raise table.error(table.rows[negative[0]], column, cause)
            for index in negative:
                values[index] = None
            lost += [(table.rows[index], table.rows[index].cells[column]) for index in negative]
        found = (quantity_in(row.cells[column]) for row in table.rows[:SAMPLE_ROWS])
        if beside is not None or any(quantity and quantity.unit for quantity in found):
            unit = "the unit beside each value"
        series[f"{name} (column {column + 1})" if name in series else name] = Column(values, unit)
    if measure == "latency":
        for name, each in series.items():
            _check_magnitude(table, name, [each], _POSSIBLE_MS if each.unit else _MAYBE_MS)
        # One slow run among many is no sign of another unit.
        if unitless := {name: each for name, each in series.items() if not each.unit}:
            stems = {_split_ending(name)[0] for name in unitless}
            doubtful = (name for name, each in series.items() if each.unit in ("us", "s"))
            if odd := next((name for name in doubtful if _split_ending(name)[0] in stems), None):
                cause = f"columns like it have no unit, so {quoted(odd)} may have none"
                raise table.source.error(f"{cause}; give --trace-unit, or --trace-column NAME")
            _check_magnitude(table, next(iter(unitless)), [*unitless.values()], _PLAINLY_MS)
            series |= {name: Column(each.values, _ASSUMED) for name, each in unitless.items()}
    if lost:
        row, cell = min(lost, key=lambda entry: entry[0].number)
        note = f"values such as {quoted(text_of(cell))} count as missing, not as delays"
        table.source.warn(f"{note}: {len(lost):,}", f"from {table.place(row)}")
    return series


def _check_magnitude(
    table: Table, name: str, columns: list[Column], span: tuple[float, float]
) -> None:
    known = [value for column in columns for value in column.values if value is not None]
    if known and not span[0] <= (middle := median(known)) <= span[1]:
        cause = f"with a median of {middle:,.10g}, has no unit and may not be in ms"
        if unit := columns[0].unit:
            cause = f"read in {unit}, has a median of {middle:,.10g} ms, which cannot be a latency"
        fix = "--trace-unit gives the unit (s, ms, us or ns), and --trace-column NAME the column"
        raise table.source.error(f"{quoted(name)}, {cause}; {fix}")


def _blank_lost_probes(table: Table, columns: list[int]) -> list[tuple[Row, Cell]]:
    """A probe without a reply measured nothing. Return what such cells said."""
    lost: list[tuple[Row, Cell]] = []
    for row in table.rows:
        for column in columns:
            if isinstance(cell := row.cells[column], str) and LOST_PROBE.fullmatch(cell):
                lost.append((row, cell))
                row.cells[column] = ""
    return lost


def unit_of(table: Table, column: int) -> str:
    """The unit in a column's name, where a statistic may follow it: `latency_seconds:p99`."""
    name, unit = table.names[column], table.units[column]
    stem, last = _split_ending(name)
    # In `rtt_30_seconds_avg`, the time is that of the averaging.
    if not unit and last in quantities.MILLISECONDS and _TIMED.search(stem.rpartition(" ")[2]):
        unit = last
    if unit.lower() != "us" or name.endswith((")", "]")):
        return unit
    # The ending of `site_us`, or of `rtt_us` beside `rtt_eu`, is a country.
    endings = (ending for other, ending in map(_split_ending, table.names) if other == stem)
    return unit if _TIMED.search(stem) and not any(map(_REGION.fullmatch, endings)) else ""


def _split_ending(name: str) -> tuple[str, str]:
    *stem, last = words(name) or [""]
    while stem and _STATISTIC.fullmatch(last):
        last = stem.pop()
    return " ".join(stem), last


def _unit_column(table: Table) -> int | None:
    for column, name in enumerate(table.names):
        first = quantities.unit_key(text_of(table.rows[0].cells[column]))
        is_called_so = parse_heading(name).key in ("unit", "units", "einheit")
        if is_called_so and is_unit(first):
            return column
    return None
