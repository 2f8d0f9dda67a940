"""A table that was found in a file, and messages that point into it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from railslice_files.headers import Fits, Vocabulary
from railslice_files.sheets import Row, Sheet, text_of
from railslice_files.source import Source
from railslice_proto.errors import InputError
from railslice_proto.text import quoted

_MOST_NAMES_SHOWN = 12


@dataclass(frozen=True)
class Table:
    """Every row has a cell for each name. `units` holds what the header says of each column.

    `notes` are the titles, comments and closing lines around it.
    """

    source: Source
    sheet: Sheet
    names: list[str]
    units: list[str]
    rows: list[Row]
    notes: list[Row] = field(default_factory=list)

    def place(self, row: Row) -> str:
        sheet = f"sheet {quoted(self.sheet.name)}, " if self.sheet.name else ""
        return f"{sheet}{self.sheet.row_word} {row.number}"

    def error(self, row: Row, column: int, cause: str) -> InputError:
        """`cause` continues a sentence about the value, such as "is not a number"."""
        text = text_of(row.cells[column])
        said = f"{quoted(text)} {cause}" if text else "the value is missing"
        return self.source.error(said, f"{self.place(row)}, column {quoted(self.names[column])}")

    def listed(self, columns: Sequence[int]) -> str:
        """A column without a name goes by its number."""
        shown = (self.names[n] or str(n + 1) for n in columns[:_MOST_NAMES_SHOWN])
        names = ", ".join(map(quoted, shown))
        more = len(columns) - _MOST_NAMES_SHOWN
        return f"{names} and {more:,} more" if more > 0 else names

    def columns(
        self,
        vocabulary: Vocabulary,
        required: Sequence[Sequence[str]],
        fix: str,
        fits: Fits | None = None,
    ) -> dict[str, int]:
        """Return each known column's position. `fix` is advice, and may hold `{column}`."""
        found = vocabulary.matches(self.names, fits)
        for column in (group[0] for group in required if found.keys().isdisjoint(group)):
            wanted = quoted(vocabulary.chosen.get(column, column))
            header = self.listed(range(len(self.names)))
            advice = fix.format(column=column)
            raise self.source.error(f"there is no column {wanted} in the header {header}; {advice}")
        for column, (first, *others) in found.items():
            for other in others:
                if any(row.cells[first] != row.cells[other] for row in self.rows):
                    both = f"{quoted(self.names[first])} and {quoted(self.names[other])}"
                    advice = fix.format(column=column)
                    raise self.source.error(f"both {both} could be {column}; {advice}")
        return {column: positions[0] for column, positions in found.items()}
