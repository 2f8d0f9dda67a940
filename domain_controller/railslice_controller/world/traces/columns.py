"""What each column of a trace is: a time, a label, or a series."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import NamedTuple

from railslice_controller.world.traces.header import MEASURE, SAMPLE_ROWS, column_kind
from railslice_controller.world.traces.measures import Measure, are_one_family, measured_columns
from railslice_files.headers import Vocabulary, parse_heading
from railslice_files.moments import moment_of_number
from railslice_files.sheets import quantity_in, text_of
from railslice_files.table import Table
from railslice_files.timeline import direction, wanders
from railslice_proto.text import quoted

_INDEX = re.compile(
    r"(time)?(step|stamp|slot|index)s?|(unix|epoch|elapsed|date|start)?time|t|ts|i|n|no|nr|idx|row"
    r"|date|datum|zeit|schritt|epoch|elapsed|tick|round|(icmp)?seq(uence)?|sample|interval|period|frame"
    r"|(second|minute|hour|day|week|month|year)s?|unnamed0|stunde|tag|monat|jahr"
)
_INDEX_OR_MEASURE = re.compile(r"time|elapsed|n|sample|interval|period")
_TIME_WORD = re.compile(r"time|zeit|temps|tiempo|offset|elapsed|clock|since|step|tick|^secs?$")
_DURATION = re.compile(r"response|antwort|trip|service|wait|queue|process|transfer")
# A row's cell may be the one that served a moving phone then. Its probe is another series.
_PLACE = "cell|beam|site|node|sector|link|run|series|provider|station|zelle|pci|[eg]nb|ue"
_SOURCE = re.compile(r"(carrier|operator|provider|probe|host|run|series)(id|name)?|prbid")
_LABEL = re.compile(rf"({_PLACE})(id|no|nr|number|name)?|id|{_SOURCE.pattern}")
_WHOLE = re.compile(r"\d+([.,]0+)?")
_ATLAS_FIELDS = {"prb_id", "timestamp", "avg"}


class Layout(NamedTuple):
    """Positions of columns. `indexes` say when, and `labels` may say whose value a row holds.

    `sources` are the labels that are known to do so.
    """

    kinds: list[str | None]
    indexes: list[int]
    labels: list[int]
    sources: list[int]
    series: list[int]


def find_layout(table: Table, measure: Measure, names: Sequence[str]) -> Layout:
    """`names` are the user's choice of series, and of the labels that split them."""
    kinds = [column_kind(table.rows, column) for column in range(len(table.names))]
    chosen = [*dict.fromkeys(column for name in names for column in _called(table, name, kinds))]
    sources = [n for n in chosen if kinds[n] == "text" or _is_id(table, n)]
    series = [n for n in chosen if n not in sources]
    if {*table.names} >= _ATLAS_FIELDS:
        # RIPE Atlas's ping results, with a dozen numbers that are no latency.
        at = table.names.index
        sources = sources or [at(name) for name in ("msm_id", "prb_id") if name in table.names]
        return Layout(kinds, [at("timestamp")], sources, sources, series or [at("avg")])
    indexes = _index_columns(table, kinds, chosen)
    labels = sources or _label_columns(table, kinds, indexes, series)
    sources = sources or [n for n in labels if _SOURCE.fullmatch(_key(table, n))]
    if not series:
        numbers = [n for n, kind in enumerate(kinds) if kind == "number"]
        if not (numbers := [n for n in numbers if n not in indexes + labels]):
            cause = "there is no column of numbers, apart from steps, times and labels"
            raise table.source.error(f"{cause}; to use one of those, give --trace-column NAME")
        series = measured_columns(table, numbers, measure, plain="text" not in kinds)
    return Layout(kinds, indexes, labels, sources, series)


def _called(table: Table, name: str, kinds: list[str | None]) -> list[int]:
    """Without a header, columns are called 1, 2, 3. A `*` matches any part of a series' name."""
    headers = [header or str(n) for n, header in enumerate(table.names, 1)]
    if "*" in name and name not in headers:
        steps = _index_columns(table, kinds, [])
        series = (n for n, kind in enumerate(kinds) if kind == "number" and n not in steps)
        pattern = name.lower().replace("[", "[[]")
        found = [n for n in series if fnmatchcase(headers[n].lower(), pattern)]
    else:
        found = Vocabulary({}, {"wanted": name}).matches(headers).get("wanted", [])
    if not found:
        known = table.listed(range(len(headers)))
        raise table.source.error(f"there is no column {quoted(name)}; there are {known}")
    return found


def _index_columns(table: Table, kinds: list[str | None], chosen: list[int]) -> list[int]:
    """Return the columns that say when, the most telling first."""
    numeric = [column for column, kind in enumerate(kinds) if kind == "number"]
    found = [column for column, kind in enumerate(kinds) if kind == "time"]
    for column in (n for n in numeric if n not in chosen):
        key = _key(table, column)
        if _INDEX.fullmatch(key):
            # `time` is also what ping calls a latency, and `n` may count users.
            values = _sample(table, column) if _INDEX_OR_MEASURE.fullmatch(key) else []
            if _are_times(values) or not wanders(values) or _runs_on(table, column):
                found.append(column)
        elif len(numeric) == 1 or MEASURE.search(key):
            continue
        elif _TIME_WORD.search(key) and not _DURATION.search(key) and _runs_on(table, column):
            if found:
                table.source.warn(f"{quoted(table.names[column])} runs one way, so it is no series")
            found.append(column)
        elif column == numeric[0] and _is_unnamed_step(table, numeric):
            found.append(column)
    return found


def _is_unnamed_step(table: Table, numeric: list[int]) -> bool:
    """Whether the first column of numbers is the step, though its name does not say so."""
    first = numeric[0]
    key, values = _key(table, first), _sample(table, first)
    # cell_a beside cell_b is a series, even if it is a ramp.
    if len(key) > 1 and are_one_family(table, numeric):
        return False
    strides = _strides(values)
    runs_evenly = len(strides) == 1 and strides != {0} and (len(values) > 2 or not key)
    if runs_evenly or (_are_times(values) and not all(direction(values))):
        if key and key != "id":
            how = "runs evenly" if runs_evenly else "looks like a time"
            note = f"{quoted(table.names[first])} {how}, so it is the step and not a series"
            table.source.warn(f"{note}; to use it, name it with --trace-column")
        return True
    if not any(table.names) and _may_be_one_number(table):
        cause = "this could be two columns, or one number with a decimal comma"
        raise table.source.error(f"{cause}; add a header", table.place(table.rows[0]))
    return False


def _label_columns(
    table: Table, kinds: list[str | None], indexes: list[int], series: list[int]
) -> list[int]:
    rest = [column for column in range(len(kinds)) if column not in indexes]
    numeric = [column for column in rest if kinds[column] == "number"]
    labels = [column for column in rest if kinds[column] == "text"]
    for column in numeric:
        may_be = is_label_name(table, column) or column != numeric[-1]
        if _is_id(table, column) or (may_be and _numbers_the_series(table, column, indexes)):
            labels.append(column)
    return [column for column in labels if column not in series]


def is_label_name(table: Table, column: int) -> bool:
    return bool(_LABEL.fullmatch(_key(table, column)))


def _is_id(table: Table, column: int) -> bool:
    return _key(table, column).endswith("id") and is_label_name(table, column)


def _key(table: Table, column: int) -> str:
    return parse_heading(table.names[column]).key


def _sample(table: Table, column: int) -> list[float]:
    found = (quantity_in(row.cells[column]) for row in table.rows[: 10 * SAMPLE_ROWS])
    return [float(quantity.read()) for quantity in found if quantity]


def _runs_on(table: Table, column: int) -> bool:
    """Time runs one way, though it may start again for each label."""
    values = _sample(table, column)
    fewer, more = sorted(direction(values))
    restarts = values.count(values[0]) - 1 if values else 0
    if fewer == 0:
        return more > 0
    return fewer < more and fewer <= restarts and values[0] == min(values) and not wanders(values)


def _strides(values: list[float]) -> set[float]:
    return {round(later - earlier, 6) for earlier, later in pairwise(values)}


def _are_times(values: list[float]) -> bool:
    return all(value > 1e8 and moment_of_number(value) for value in values)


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
