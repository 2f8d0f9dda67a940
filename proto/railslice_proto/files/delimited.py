"""CSV and its relatives."""

import csv
import re
from collections.abc import Iterator
from functools import partial

from railslice_proto.files.sheets import Cell, Row, Sheet
from railslice_proto.files.source import Source

# The comma comes late, because it also stands inside the numbers of the others.
_SEPARATORS = "\t;|, "
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_RULE = re.compile(r"[-=+|:\s]*[-=]{3}[-=+|:\s]*")
_ONE_CELL = re.compile(r'"(?:[^"]|"")*+"')
_LONGEST_RULE = 1000
WHOLE_LINES = "\x1f"


def text_sheets(source: Source) -> list[Sheet]:
    lines = [
        "\n" if len(line) < _LONGEST_RULE and _RULE.fullmatch(line) else line + "\n"
        for line in _out_of_one_column(source.text.split("\n"))
    ]
    separators = [mark for mark in _SEPARATORS if mark in source.text]
    if (declared := _DECLARED.fullmatch(lines[0][:-1])) and declared[1] != '"':
        separators, lines[0] = [declared[1]], "\n"
    separators.append(WHOLE_LINES)
    return [Sheet(partial(_rows, source, lines, mark), separator=mark) for mark in separators]


def _out_of_one_column(lines: list[str]) -> list[str]:
    """A spreadsheet that expected another separator saves each line as one quoted cell."""
    has_header = re.search(r"[^\W\d][,;\t][^\W\d]", lines[0])
    if has_header and all(_ONE_CELL.fullmatch(line) for line in lines if line):
        return [line[1:-1].replace('""', '"') for line in lines]
    return lines


def _rows(source: Source, lines: list[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = [line.strip() + "\n" for line in lines]
    split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    reader = split(lines)
    start = 0
    try:
        for record in reader:
            if reader.line_num > start + 1:
                # A stray quote would otherwise swallow the rows after it without a word.
                list(split(lines[start : reader.line_num], strict=True))
            cells: list[Cell] = [_unwrapped(cell.strip()) for cell in record]
            if any(cells):
                yield Row(start + 1, cells)
            start = reader.line_num
    except csv.Error as error:
        cause = "a value is too long, or " if "limit" in str(error) else ""
        raise source.error(f'{cause}a quote (") is never closed', f"row {start + 1}") from None


def _unwrapped(cell: str) -> str:
    """Undo the two ways of making a spreadsheet keep a value as text: 'x and ="x"."""
    if cell[:1] == "'":
        return cell.strip("'")
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell
