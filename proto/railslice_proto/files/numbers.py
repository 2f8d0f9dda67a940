"""A column of numbers. Whether 1.234 has a decimal point is settled by the rest of the file."""

import math
from collections.abc import Iterable
from decimal import Decimal

from railslice_proto.files.quantities import Quantity, Units, is_missing, parse_quantity, scaled
from railslice_proto.files.sheets import Cell, Percentage, text_of
from railslice_proto.files.table import Table

_EVIDENCE_ROWS = 1000


def quantity_in(cell: Cell) -> Quantity | None:
    if isinstance(cell, float) and math.isfinite(cell):
        number = Decimal(repr(float(cell)))
        return Quantity(number, number, "%" if isinstance(cell, Percentage) else "")
    return parse_quantity(cell) if isinstance(cell, str) else None


def read_numbers(
    table: Table,
    column: int,
    units: Units,
    *,
    unit: str = "",
    mark: str | None = None,
    ceiling: float = math.inf,
    fix: str = "write it without a thousands mark, or with another number of decimals",
) -> list[float | None]:
    """Return the values in the base of `units`, and None for each that is missing.

    `unit` is for values without their own. `mark` is the decimal mark, if the user gave it;
    failing that, a reading above `ceiling` is ruled out.
    """
    rows = {row.cells[column]: row for row in reversed(table.rows)}
    quantities = {cell: quantity_in(cell) for cell in rows}
    numbers = {cell: quantity for cell, quantity in quantities.items() if quantity}
    if mark is None and any(quantity.is_ambiguous for quantity in numbers.values()):
        factor = units.get(unit.casefold(), 1)
        mark = _only_mark(numbers.values()) or _settle(table, numbers, factor, ceiling)
    values: dict[Cell, float | None] = {}
    for cell, row in sorted(rows.items(), key=lambda entry: entry[1].number):
        quantity = quantities[cell]
        if quantity is None:
            if not is_missing(text_of(cell)):
                raise table.error(row, column, "is not a number")
            values[cell] = None
        elif mark is None and quantity.is_ambiguous:
            readings = f"{quantity.with_point} or {quantity.with_comma}"
            raise table.error(row, column, f"could be {readings}; {fix}")
        else:
            try:
                values[cell] = scaled(quantity.read(mark or "."), quantity.unit or unit, units)
            except ValueError as cause:
                raise table.error(row, column, str(cause)) from None
    return [values[row.cells[column]] for row in table.rows]


def _only_mark(quantities: Iterable[Quantity]) -> str | None:
    marks = {quantity.mark for quantity in quantities} - {None}
    return marks.pop() if len(marks) == 1 else None


def _settle(
    table: Table, numbers: dict[Cell, Quantity], factor: float, ceiling: float
) -> str | None:
    doubtful = {text_of(cell): each for cell, each in numbers.items() if each.is_ambiguous}
    written = {"." if "." in text else "," for text in doubtful}
    if len(written) > 1 or any(quantity.mark for quantity in numbers.values()):
        return None
    (mark,) = written
    as_thousands = [each.read("," if mark == "." else ".") for each in doubtful.values()]
    if float(max(as_thousands)) * factor > ceiling:
        return mark
    if elsewhere := _mark_of_table(table):
        return elsewhere
    separator = table.sheet.separator
    is_json = separator is None and table.sheet.name is None
    if mark == "." and (separator == "," or is_json):
        return mark
    # Three decimals throughout is a fixed format. Thousands would be round, or of a small unit.
    fixed = len(doubtful) == len(numbers) > 2 and any(number % 10 for number in as_thousands)
    return mark if fixed and factor >= 1 and (mark == "." or separator == ";") else None


def _mark_of_table(table: Table) -> str | None:
    evidence: list[Quantity] = []
    for cells in zip(*(row.cells for row in table.rows[:_EVIDENCE_ROWS]), strict=True):
        texts = {cell for cell in cells if isinstance(cell, str) and not is_missing(cell)}
        quantities = [quantity for text in texts if (quantity := parse_quantity(text))]
        if len(quantities) == len(texts):
            evidence += quantities
    return _only_mark(evidence)
