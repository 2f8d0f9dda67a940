"""Reading a history from CSV, TSV, JSON Lines or xlsx. All rows are checked before any is used."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from os import PathLike
from typing import NamedTuple

from railslice.history import vocabulary
from railslice.history.chronology import chronology
from railslice_proto import limits
from railslice_proto.errors import InputError
from railslice_proto.files import quantities
from railslice_proto.files.headers import Vocabulary, is_unit
from railslice_proto.files.numbers import read_numbers
from railslice_proto.files.sheets import text_of
from railslice_proto.files.source import Source
from railslice_proto.files.table import Table, named_header, read_table
from railslice_proto.text import quoted

_DECIMAL_FIX = "choose with --decimal point or --decimal comma"


@dataclass(frozen=True)
class Hints:
    """What the user says about a file that does not say it itself."""

    encoding: str | None = None
    sheet: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    delay_unit: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    last: int | None = None


class Record(NamedTuple):
    provider: str
    domain: str
    delay_ms: float
    accepted: bool
    throughput_mbps: float | None
    time: datetime | None
    place: str


@dataclass(frozen=True)
class History:
    """Oldest first. A domain is empty where the file gives none."""

    source: Source
    records: list[Record]


def read_history(path: str | PathLike[str], hints: Hints, *, exact_times: bool = False) -> History:
    """Without `exact_times`, a doubtful date passes if the order of the rows is not in doubt."""
    if unknown := hints.columns.keys() - vocabulary.COLUMNS.keys():
        raise InputError(f"--column takes {', '.join(vocabulary.COLUMNS)}, not {min(unknown)!r}")
    source = Source(path, hints.encoding)
    names = Vocabulary(vocabulary.COLUMNS, hints.columns)
    required = [*vocabulary.REQUIRED, *([name] for name in hints.columns)]
    table = read_table(source, named_header(names, required), hints.sheet)
    columns = table.columns(names, required, "name it with --column {column}=HEADER")
    if min(len(table.rows), hints.last or len(table.rows)) > (most := limits.MAX_IMPORT_SIZE):
        fix = f"take the newest with --last {most}, or split the file"
        raise source.error(f"there are more than the limit of {most:,} rows; {fix}")
    answers = _answers(table, columns)
    fields = zip(
        _names(table, columns["provider"], required=True),
        _names(table, columns.get("domain"), required=False),
        _delays(table, columns["delay_ms"], hints),
        answers,
        _throughputs(table, columns.get("throughput_mbps"), hints),
        strict=True,
    )
    order, times = chronology(table, columns, hints.date_order, exact_times)
    records = [
        Record(*values, time, table.place(row))
        for values, time, row in zip(fields, times, table.rows, strict=True)
    ]
    return History(source, [records[index] for index in order[-(hints.last or 0) :]])


def _answers(table: Table, columns: Mapping[str, int]) -> list[bool]:
    """Also drops from the table the rows in which the provider never answered."""
    column, meanings = columns.get("accepted"), vocabulary.ANSWERS
    if column is None:
        column = columns["refused"]
        meanings = vocabulary.OUTCOMES | {
            word: not is_so for word, is_so in quantities.TRUTHS.items()
        }
    answers, answered, unanswered = [], [], []
    for row in table.rows:
        word = _outcome_word(text_of(row.cells[column]))
        if word in vocabulary.NO_ANSWER:
            unanswered.append(row)
        elif word in meanings:
            answers.append(meanings[word])
            answered.append(row)
        else:
            raise table.error(row, column, "is no outcome; write yes, no, accepted or rejected")
    if not answered:
        raise table.source.error("no row has an acceptance or a refusal")
    if unanswered:
        note = f"rows without an answer are not refusals, and were left out: {len(unanswered):,}"
        table.source.warn(note, f"from {table.place(unanswered[0])}")
    table.rows[:] = answered
    return answers


@lru_cache
def _outcome_word(text: str) -> str:
    """A spreadsheet may show 1 as 1.00, and a reason may follow, as in `rejected (full)`."""
    word = re.sub(r"(?<=^[01])[.,]0+$", "", quantities.keyword(text)).replace("_", " ")
    first, *reasons = (part.strip(" )") for part in re.split(r"[(:,]| - ", word))
    silence = next((each for each in reasons if each in vocabulary.NO_ANSWER), None)
    return silence or (first if first in vocabulary.OUTCOMES else word)


def _names(table: Table, column: int | None, required: bool) -> list[str]:
    if column is None:
        return [""] * len(table.rows)
    names = [" ".join(text_of(row.cells[column]).split()) for row in table.rows]
    for name, row in zip(names, table.rows, strict=True):
        if required and (quantities.is_missing(name) or name.startswith("#")):
            raise table.error(row, column, "is not a provider's name")
        if len(name) > limits.MAX_ID_LENGTH or not name.isprintable():
            cause = f"has control characters, or more than {limits.MAX_ID_LENGTH} characters"
            raise table.error(row, column, cause)
    if table.source.code_page_guessed and (odd := [name for name in names if not name.isascii()]):
        note = f"not UTF-8, so {quoted(odd[0])} is a guess; if it is wrong, give --encoding"
        table.source.warn(note, table.place(table.rows[names.index(odd[0])]))
    return ["" if quantities.is_missing(name) else name for name in names]


def _delays(table: Table, column: int, hints: Hints) -> list[float]:
    fix = "give --delay-unit ms, s or us"
    unit = _unit(table, column, quantities.MILLISECONDS, hints.delay_unit, fix)
    values = _numbers(table, column, quantities.MILLISECONDS, unit, hints, limits.MAX_DELAY_MS)
    delays = []
    for value, row in zip(values, table.rows, strict=True):
        if value is None:
            raise table.error(row, column, "is not a delay; fill it in or delete the row")
        delays.append(value)
    is_bare = not unit and not text_of(table.rows[0].cells[column])[-1].isalpha()
    if is_bare and max(delays) < 1:
        raise table.error(table.rows[0], column, f"has no unit, and all delays are below 1; {fix}")
    return delays


def _throughputs(table: Table, column: int | None, hints: Hints) -> list[float | None]:
    if column is None:
        return [None] * len(table.rows)
    unit = _unit(table, column, quantities.MEGABITS, None, "use kbps, Mbps or Gbps")
    values = _numbers(table, column, quantities.MEGABITS, unit, hints, limits.MAX_THROUGHPUT_MBPS)
    return [value or None for value in values]


def _unit(table: Table, column: int, units: quantities.Units, given: str | None, fix: str) -> str:
    unit, name = table.units[column], quoted(table.names[column])
    factor = units.get(quantities.unit_key(unit))
    if given and factor not in (None, units[given]):
        raise table.source.error(f"the column {name} is in {unit}, but --delay-unit is {given}")
    # A longer word in brackets, such as (requested), is a remark.
    if not given and unit and factor is None and (len(unit) < 8 or is_unit(unit) or "/" in unit):
        raise table.source.error(f"the column {name} has the unknown unit {quoted(unit)}; {fix}")
    return given or (unit if factor else "")


def _numbers(
    table: Table, column: int, units: quantities.Units, unit: str, hints: Hints, ceiling: float
) -> list[float | None]:
    values = read_numbers(
        table, column, units, unit=unit, mark=hints.decimal_mark, ceiling=ceiling, fix=_DECIMAL_FIX
    )
    for value, row in zip(values, table.rows, strict=True):
        if value is not None and not 0 <= value <= ceiling:
            raise table.error(
                row, column, f"is not between 0 and {ceiling:,.0f} {next(iter(units))}"
            )
    return values
