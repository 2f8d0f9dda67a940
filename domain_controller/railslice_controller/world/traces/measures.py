"""Which of a trace's columns of numbers hold the load or the latency. In doubt, the user says."""

import re
from typing import Literal

from railslice_controller.world.traces.values import UNITS, unit_of
from railslice_files import quantities
from railslice_files.headers import is_unit
from railslice_files.table import Table
from railslice_proto.text import words

Measure = Literal["load", "latency"]

_LATENCY = re.compile(r"laten|delay|rtt|\bping(?!s\b)|round ?trip|response ?time")
_LOAD = re.compile(r"(?<!pay)load|traffic|throughput|\butil|\b(bit|data)?rate\b|\busers\b")
# `ping_loss` and `error_rate` say something about a measure, and are not that measure.
_ABOUT = re.compile(
    r"loss|lost|error|drop|jitter|std|code\b|timeout|rttvar|\b(success|status|state)$"
    r"|\b(size|id|flag|m?dev|var|variance|ttl|seq|sequence|budget|limit|threshold)\b"
)
# `packet_delay` is a delay, and `delay_packets` is an amount.
_KIND_OF_LATENCY = re.compile(rf"\b((packet|total) )+(?={_LATENCY.pattern})")
_AMOUNT = re.compile(
    r"\b(bytes?|bits?|packets?|pings|samples|sent|received|count|total|sum|bucket|ratio)\b"
)
_MEMBER = re.compile(r".*\d|(.* )?[a-z]|")


def measured_columns(table: Table, columns: list[int], measure: Measure, plain: bool) -> list[int]:
    """Return those that are named as the measure or have its unit, or else the only candidate.

    Numbered or lettered columns are one candidate, if the table is `plain`: it has no text.
    """
    possible = [n for n in columns if not _is_something_else(table, n, measure)]
    own_units = quantities.MILLISECONDS if measure == "latency" else quantities.MEGABITS
    if used := [n for n in possible if _named_as(table.names[n]) == measure] or [
        n for n in possible if quantities.unit_key(unit_of(table, n)) in own_units
    ]:
        return used
    # A column that has the name and no numbers shows that the others are something else.
    named = (n for n, name in enumerate(table.names) if _named_as(name) == measure)
    unusable = [n for n in named if n not in columns and not _is_something_else(table, n, measure)]
    is_alone = len(columns) == 1 or (plain and are_one_family(table, columns))
    if possible == columns and is_alone and not unusable:
        return columns
    cause = f"no column is named as a {measure}"
    if unusable:
        cause = f"{table.listed(unusable[:1])} has no numbers"
    raise table.source.error(
        f"{cause}; choose among {table.listed(columns)} "
        "with --trace-column NAME, or take all with --trace-column '*'"
    )


def are_one_family(table: Table, columns: list[int]) -> bool:
    """Whether they are called `v1` and `v2`, or `cell_a` and `cell_b`, or nothing at all."""
    members = [_MEMBER.fullmatch(" ".join(words(table.names[n]))) for n in columns]
    return all(members) and len({member[1] for member in members if member}) == 1


def _named_as(name: str) -> Measure | None:
    plain = " ".join(words(name))
    # `download_latency` is a latency.
    return "latency" if _LATENCY.search(plain) else "load" if _LOAD.search(plain) else None


def _is_something_else(table: Table, column: int, measure: Measure) -> bool:
    name = table.names[column]
    plain, unit = " ".join(words(name)), quantities.unit_key(table.units[column])
    if _named_as(name) not in (None, measure) or _ABOUT.search(plain):
        return True
    # Brackets may also hold a remark, so only a name that says what it is can have any.
    foreign = bool(unit) and unit not in UNITS[measure] and (is_unit(unit) or not _named_as(name))
    is_amount = bool(_AMOUNT.search(_KIND_OF_LATENCY.sub("", plain)))
    return measure == "latency" and (foreign or is_amount)
