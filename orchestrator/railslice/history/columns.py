"""Which column of a history holds what. A name alone can mislead, so the values count too."""

import re
from collections.abc import Mapping
from functools import cache, partial

from railslice.history import vocabulary
from railslice.history.chronology import dated_columns
from railslice_proto.errors import InputError
from railslice_proto.files import quantities
from railslice_proto.files.headers import Vocabulary, is_unit, parse_heading
from railslice_proto.files.moments import moment_of_number
from railslice_proto.files.sheets import Cell, quantity_in, text_of
from railslice_proto.files.source import Source
from railslice_proto.files.table import Table, named_header, read_table
from railslice_proto.files.timeline import direction
from railslice_proto.text import name_key, quoted

_SAMPLE_ROWS = 200
_FIX = "name it with --column {column}=HEADER"
_MEASURED = re.compile(r"measured|actual|observed|achieved|gemessen|mesuré|medid", re.IGNORECASE)
_PLAIN_DELAY = Vocabulary({"delay": (vocabulary.DELAY,), "latency": (vocabulary.LATENCY,)})
_BARE_BUDGET = Vocabulary({"budget": (vocabulary.BUDGET,)})
_UNITS = {"delay_unit": quantities.MILLISECONDS, "throughput_unit": quantities.MEGABITS}


def find_columns(
    source: Source, chosen: Mapping[str, str], sheet: str | None
) -> tuple[Table, dict[str, int]]:
    """`chosen` has the user's own headers by field; an empty one switches its field off."""
    if unknown := chosen.keys() - vocabulary.COLUMNS.keys():
        raise InputError(f"--column takes {', '.join(vocabulary.COLUMNS)}, not {min(unknown)!r}")
    if chosen.get("accepted") or chosen.get("refused"):
        chosen = {"accepted": "", "refused": "", **chosen}
    required = [[name] for name, header in chosen.items() if header]
    for group in vocabulary.REQUIRED:
        if not (left := [name for name in group if chosen.get(name) != ""]):
            raise InputError(f"a history needs {group[0]}; {_FIX.format(column=group[0])}")
        required.append(left)
    names = Vocabulary(vocabulary.COLUMNS, chosen)
    table = read_table(source, named_header(names, required), sheet)
    misfit = cache(partial(_misfit, table))
    columns = table.columns(names, required, _FIX, lambda field, n: not misfit(field, n))
    used = {position for field, position in columns.items() if field != "time_of_day"}
    for field, positions in names.matches(table.names).items():
        for position in positions:
            if position not in used and (cause := misfit(field, position)):
                note = f"the column {quoted(table.names[position])} {cause}, and was left out"
                fix = f"; --column {field}=HEADER uses it" if field in ("domain", "time") else ""
                source.warn(note + fix)
                used.add(position)
    if "delay_ms" not in chosen:
        columns["delay_ms"] = _requested_delay(table, columns["delay_ms"])
    return table, columns


def _requested_delay(table: Table, column: int) -> int:
    """Beside a budget, a latency is what was measured, but a delay may be a provider's share."""
    rivals = {
        kind: n
        for kind, (n, *_) in _PLAIN_DELAY.matches(table.names).items()
        if not _misfit(table, "delay_ms", n)
        and any(row.cells[n] != row.cells[column] for row in table.rows)
    }
    if not rivals:
        return column
    rival = next(iter(rivals.values()))
    is_bare = bool(_BARE_BUDGET.matches([table.names[column]]))
    has_unit = _unit(table, column) in quantities.MILLISECONDS
    is_own_name = table.names[rival].lower() == "delay_ms"
    if is_bare and (is_own_name or ("delay" in rivals and _unit(table, rival) and not has_unit)):
        column, rival = rival, column
    elif is_bare and ("delay" in rivals or not has_unit):
        both = f"{quoted(table.names[column])} and {quoted(table.names[rival])}"
        raise table.source.error(f"both {both} could be delay_ms; {_FIX.format(column='delay_ms')}")
    note = f"the requested delay is {quoted(table.names[column])}, not {quoted(table.names[rival])}"
    table.source.warn(f"{note}; --column delay_ms=HEADER chooses")
    return column


def _misfit(table: Table, field: str, column: int) -> str | None:
    """Say why a column that has one of the names of `field` is something else."""
    cells, unit = _sample(table, column), _unit(table, column)
    key = parse_heading(table.names[column]).key
    has_numbers = any(map(quantity_in, cells))
    if field == "delay_ms":
        if _MEASURED.match(table.units[column]):
            return "is not what was requested"
        is_other = is_unit(unit) and unit not in quantities.MILLISECONDS
        if _BARE_BUDGET.matches([table.names[column]]) and (is_other or not has_numbers):
            return "holds no delays"
    elif field == "throughput_mbps" and (unit.endswith("hz") or (cells and not has_numbers)):
        return "holds no bit rates"
    elif field in _UNITS:
        if not any(quantities.unit_key(text_of(cell)) in _UNITS[field] for cell in cells):
            return "holds no units that fit"
    elif field == "domain" and key == "segment" and not _holds_domains(table, cells):
        return "does not seem to name network domains"
    elif field == "time" and key in ("time", "zeit", "t") and _is_duration(table, cells, unit):
        return "seems to be a duration"
    return None


def _sample(table: Table, column: int) -> list[Cell]:
    cells = (cell for row in table.rows[:_SAMPLE_ROWS] for cell in row.cells[column : column + 1])
    return [cell for cell in cells if not quantities.is_missing(text_of(cell))]


def _unit(table: Table, column: int) -> str:
    """The header's unit, or else the first value's."""
    first = next(filter(None, map(quantity_in, _sample(table, column))), None)
    return quantities.unit_key(table.units[column] or (first.unit if first else ""))


def _holds_domains(table: Table, cells: list[Cell]) -> bool:
    """A segment may also be a market. Domains have usual names, or start the providers' names."""
    texts = {name_key(text_of(c)) for row in table.rows[:_SAMPLE_ROWS] for c in row.cells}
    segments = {name_key(text_of(cell)) for cell in cells}
    known = [
        segment
        for segment in segments
        if segment.split("-")[0] in vocabulary.USUAL_DOMAINS
        or any(text.startswith(f"{segment}-") for text in texts)
    ]
    return not segments or 2 * len(known) > len(segments)


def _is_duration(table: Table, cells: list[Cell], unit: str) -> bool:
    numbers = [float(quantity.read()) for cell in cells if (quantity := quantity_in(cell))]
    if not numbers or len(numbers) < len(cells) or all(map(moment_of_number, numbers)):
        return False
    has_unit = unit in quantities.MILLISECONDS
    return (has_unit and all(direction(numbers))) or bool(dated_columns(table))
