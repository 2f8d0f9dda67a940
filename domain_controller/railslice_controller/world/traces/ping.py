"""What `fping` and each system's `ping` print, as a table of hosts and round-trip times."""

import re
from collections.abc import Iterator

from railslice_files.limits import ROW_LIMIT
from railslice_files.sheets import Row, Sheet
from railslice_files.source import Source, lines_of
from railslice_files.table import Table

# A time stamp may stand before it, but not the cells of a table.
_REPLY = re.compile(
    r'[^,;\t"]{0,40}?(?:bytes from|Reply from|Antwort von|Réponse de|Respuesta desde) '
    r"(?P<host>\S{1,255}?)[:,]?\s.{0,99}?"
    r"\b(?:time|Zeit|temps|tiempo)[=<](?P<ms>\d{1,9}(\.\d+)?) ?ms"
)
_FPING = re.compile(
    r"(\[[\d.]{1,20}\] )?(?P<host>\S{1,255})( {1,255}\(\S{1,64}\))? {1,255}: "
    r"\[(?P<number>\d{1,9})\], (timed out|\d{1,5} bytes, (?P<ms>\d{1,9}(\.\d+)?) ms)"
)
_TARGET = re.compile(r"PING6?[ (]|Pinging ")
_SEQUENCE = re.compile(r"seq=(\d{1,5})\b")
# Windows does not number its probes, so only these lines show a loss.
_LOST = re.compile(r"timed out|unreachable|Zeitüberschreitung|attente de la demande|agotado", re.I)
_HEAD_CHARACTERS = 65_536


def ping_table(source: Source) -> Table | None:
    """Return None if the file is something else."""
    head = () if source.is_workbook else lines_of(source.text[:_HEAD_CHARACTERS])
    if not any(_REPLY.match(line) or _FPING.match(line) for line in head):
        return None
    rows = []
    for row in _probes(source.text):
        rows.append(row)
        if len(rows) > ROW_LIMIT.rows:
            raise ROW_LIMIT.error(source)
    sheet = Sheet(lambda: iter(rows), row_word="line")
    return Table(source, sheet, ["host", "rtt"], ["", "ms"], rows)


def _probes(text: str) -> Iterator[Row]:
    """A lost probe is counted at the next reply, which tells its host."""
    last, lost = None, 0
    awaited: dict[str, int] = {}
    for number, line in enumerate(lines_of(text), 1):
        sequence = _SEQUENCE.search(line)
        if _TARGET.match(line):
            last, lost = None, 0
        elif probe := _FPING.match(line):
            # Some versions of fping print nothing for a lost probe.
            host, count = probe["host"], int(probe["number"])
            if 0 < count < awaited.get(host, 0):
                continue
            for _ in range(awaited.get(host, count), count):
                yield Row(number, [host, "lost"])
            awaited[host] = count + 1
            yield Row(number, [host, float(probe["ms"]) if probe["ms"] else "lost"])
        elif reply := _REPLY.match(line):
            if "DUP!" in line:
                continue
            if sequence:
                lost = 0 if last is None else int(sequence[1]) - last - 1
                # A late reply fills no gap, but the count does start again after 65,535.
                if -1000 < lost < 0:
                    continue
                last = int(sequence[1])
            for _ in range(lost):
                yield Row(number, [reply["host"], "lost"])
            yield Row(number, [reply["host"], float(reply["ms"])])
            lost = 0
        elif _LOST.search(line):
            lost += 1
