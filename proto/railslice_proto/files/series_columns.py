"""What each column of a trace is: a time, a label, or a series."""

import re
from itertools import pairwise

from railslice_proto.files.headers import parse_heading
from railslice_proto.files.moments import moment_of_number
from railslice_proto.files.series_header import MEASURE, SAMPLE_ROWS
from railslice_proto.files.sheets import quantity_in, text_of
from railslice_proto.files.table import Table
from railslice_proto.files.timeline import direction
from railslice_proto.text import quoted

_INDEX = re.compile(
    r"(time)?(step|stamp|slot|index)s?|(unix|epoch|elapsed|date|start)?time|t|ts|i|n|no|nr|idx|row"
    r"|date|datum|zeit|schritt|epoch|elapsed|tick|round|(icmp)?seq(uence)?|sample|interval|period|frame"
    r"|(second|minute|hour|day|week|month|year)s?|unnamed0|stunde|tag|monat|jahr"
)
_TIME_WORD = re.compile(r"time|zeit|temps|tiempo|offset|elapsed|clock|since|step|tick|^secs?$")
_DURATION = re.compile(r"response|antwort|trip|service|wait|queue|process|transfer")
_LABEL = re.compile(
    r"(cell|beam|site|node|sector|link|run|series|provider|station|zelle|pci|[eg]nb|ue)"
    r"(id|no|nr|number|name)?|id"
)
_NO_MEASURE = re.compile(
    r"ttl|hops?|(src|dst)?port|latitude|longitude|lon|lng|alt|altitude|heading|rsrp|rsrq|rssi|si?nr"
)
_WHOLE = re.compile(r"\d+([.,]0+)?")
_MOST_NAMES_SHOWN = 6


def index_columns(table: Table, kinds: list[str | None]) -> list[int]:
    """Return the columns that say when, the most telling first."""
    numeric = [column for column, kind in enumerate(kinds) if kind == "number"]
    found = [column for column, kind in enumerate(kinds) if kind == "time"]
    for column in numeric:
        key = _key(table, column)
        if _INDEX.fullmatch(key):
            # `time` is also what ping calls a latency.
            is_latency = key == "time" and (found or len(numeric) == 1)
            if not (is_latency and all(direction(_sample(table, column)))):
                found.append(column)
        elif len(numeric) == 1 or MEASURE.search(key):
            continue
        elif _TIME_WORD.search(key) and not _DURATION.search(key) and _runs_on(table, column):
            found.append(column)
        elif column == numeric[0]:
            if _counts_rows(_sample(table, column), named=bool(key)):
                found.append(column)
                if key and key != "id":
                    name = quoted(table.names[column])
                    table.source.warn(f"{name} runs evenly, so it is the step and not a series")
            elif not any(table.names) and _may_be_one_number(table):
                cause = "this could be two columns, or one number with a decimal comma"
                raise table.source.error(f"{cause}; add a header", table.place(table.rows[0]))
    return found


def label_columns(table: Table, kinds: list[str | None], indexes: list[int]) -> list[int]:
    """Return the columns that may say whose value a row holds."""
    rest = [column for column in range(len(kinds)) if column not in indexes]
    numeric = [column for column in rest if kinds[column] == "number"]
    labels = [column for column in rest if kinds[column] == "text"]
    for column in numeric:
        key = _key(table, column)
        is_id = key.endswith("id") and is_label_name(table, column)
        may_be = is_label_name(table, column) or column != numeric[-1]
        if is_id or (may_be and _numbers_the_series(table, column, indexes)):
            labels.append(column)
    return labels


def is_label_name(table: Table, column: int) -> bool:
    return bool(_LABEL.fullmatch(_key(table, column)))


def measured_columns(table: Table, columns: list[int]) -> list[int]:
    """Leave out what is plainly no load or latency, and say what is used if that is in doubt."""
    keys = {column: _key(table, column) for column in columns}
    # Alone, `lat` may be a latency and `bytes` a load.
    beside = {"lat", "long"} if {"lon", "lng", "long"} & set(keys.values()) else set()
    beside |= {"bytes", "size"} if "ttl" in keys.values() else set()
    used = [n for n, key in keys.items() if key not in beside and not _NO_MEASURE.fullmatch(key)]
    used = used or columns
    measures = [n for n in used if MEASURE.search(keys[n])]
    if left_out := [n for n in columns if n not in used]:
        note = f"left out {_listed(table, left_out)}, as no load or latency"
        table.source.warn(f"{note}; used {_listed(table, used)}")
    elif len(used) > 1 and (0 < len(measures) < len(used) or {"total", "bytes"} & {*keys.values()}):
        fix = "delete any that is no load or latency"
        table.source.warn(f"each of {_listed(table, used)} is used as a series; {fix}")
    return used


def _key(table: Table, column: int) -> str:
    return parse_heading(table.names[column]).key


def _listed(table: Table, columns: list[int]) -> str:
    names = ", ".join(quoted(table.names[n]) for n in columns[:_MOST_NAMES_SHOWN])
    more = len(columns) - _MOST_NAMES_SHOWN
    return f"{names} and {more:,} more" if more > 0 else names


def _sample(table: Table, column: int) -> list[float]:
    found = (quantity_in(row.cells[column]) for row in table.rows[: 10 * SAMPLE_ROWS])
    return [float(quantity.read()) for quantity in found if quantity]


def _runs_on(table: Table, column: int) -> bool:
    """Time runs one way, though it may start again for each label."""
    values = _sample(table, column)
    fewer, more = sorted(direction(values))
    restarts = values.count(values[0]) - 1 if values else 0
    return fewer < more and fewer <= restarts and (fewer == 0 or values[0] == min(values))


def _counts_rows(values: list[float], named: bool) -> bool:
    steps = {round(later - earlier, 6) for earlier, later in pairwise(values)}
    if named and len(values) < 3:
        return False
    if len(steps) == 1 and steps != {0}:
        return True
    are_times = all(value > 1e8 and moment_of_number(value) for value in values)
    return are_times and not all(direction(values))


def _may_be_one_number(table: Table) -> bool:
    cells = (text_of(cell) for row in table.rows for cell in row.cells)
    return table.sheet.separator == "," and len(table.names) == 2 and all(map(str.isdigit, cells))


def _numbers_the_series(table: Table, column: int, indexes: list[int]) -> bool:
    """`cell` may also head the load of a cell, so its values must look like labels too."""
    if MEASURE.search(_key(table, column)):
        return False
    if not all(_WHOLE.fullmatch(text_of(row.cells[column])) for row in table.rows):
        return False
    rows, distinct = len(table.rows), len({row.cells[column] for row in table.rows})
    times = [tuple(row.cells[n] for n in indexes) for row in table.rows]
    steps = len(set(times))
    if is_label_name(table, column):
        return 2 * distinct <= rows and (distinct == 1 or steps < rows)
    pairs = {(time, row.cells[column]) for time, row in zip(times, table.rows, strict=True)}
    return 1 < steps < rows == len(pairs) == distinct * steps
