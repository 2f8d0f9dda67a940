"""Group commit: the writes of many requests share one transaction and one flush to disk."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson
from sqlalchemy import (
    Connection,
    Executable,
    Select,
    Table,
    bindparam,
    func,
    literal_column,
    select,
    text,
)

from railslice.bell import Bells
from railslice.records import News
from railslice.store import tables
from railslice.store.batching import Batcher
from railslice.store.database import Database
from railslice.store.errors import ConflictError, StoreUnavailableError
from railslice.store.observations import Delivered, Observation

Row = dict[str, Any]

_ROWS_A_STATEMENT = 64
_LOGS_LOCK = text(f"SELECT pg_advisory_xact_lock({0x7261696C_02})")


@dataclass(slots=True)
class Write:
    """Changes that are stored together or not at all, as parameters by statement."""

    rows: dict[str, list[Row]] = field(default_factory=dict)
    observations: Sequence[Observation] = ()
    news: Sequence[News] = ()
    deliveries: Sequence[Delivered] = ()
    # They run on what the transaction has written, and raise to undo it.
    checks: Sequence[Callable[[Connection], None]] = ()
    # Whether the background jobs have to look at the slices again.
    makes_work: bool = False


# Both databases read this spelling, which SQLAlchemy has for each dialect apart.
RETIRE = text(
    "INSERT INTO retired_reservations (id, retired_at) VALUES (:id, :retired_at)"
    " ON CONFLICT DO NOTHING"
)

# In the order in which they run. A table stands for an insert. Those marked must each hit a row,
# or someone else was first.
_STATEMENTS: dict[str, tuple[Executable | Table, bool]] = {
    "new_slices": (tables.slices, False),
    "changed_slices": (
        tables.slices.update().where(
            tables.slices.c.id == bindparam("match_id"),
            tables.slices.c.version == bindparam("match_version"),
        ),
        True,
    ),
    "new_reservations": (tables.reservations, False),
    "gone_reservations": (
        tables.reservations.delete().where(tables.reservations.c.id == bindparam("match_id")),
        False,
    ),
    "changed_reservations": (
        tables.reservations.update().where(tables.reservations.c.id == bindparam("match_id")),
        False,
    ),
    "retired_reservations": (RETIRE, False),
    "gone_spans": (
        tables.spans.delete().where(tables.spans.c.slice_id == bindparam("match_id")),
        False,
    ),
    "new_spans": (tables.spans, False),
    "new_leaks": (tables.possible_leaks, False),
    "gone_leaks": (
        tables.possible_leaks.delete().where(
            tables.possible_leaks.c.reservation_id == bindparam("match_id")
        ),
        False,
    ),
    "new_keys": (tables.idempotency_keys, False),
    "key_results": (
        tables.idempotency_keys.update().where(
            tables.idempotency_keys.c.key == bindparam("match_key")
        ),
        False,
    ),
    "new_imports": (tables.imports, False),
    "new_measurements": (tables.measurements, False),
    "outages": (
        tables.providers.update().where(
            tables.providers.c.id == bindparam("match_id"),
            tables.providers.c.outage.is_(None) == bindparam("match_up"),
        ),
        True,
    ),
    "stream_states": (
        tables.providers.update().where(tables.providers.c.id == bindparam("match_id")),
        False,
    ),
    "stream_cursors": (
        tables.providers.update().where(
            tables.providers.c.id == bindparam("match_id"),
            tables.providers.c.stream_version == bindparam("match_version"),
        ),
        True,
    ),
}


def _newest(log: Table) -> Select[int]:
    return select(func.coalesce(func.max(log.c.position), literal_column("0")))


def _append(log: Table) -> Executable:
    return log.insert().values(position=_newest(log).scalar_subquery() + bindparam("count"))


NEWEST_POSITION, NEWEST_EVENT = _newest(tables.feedback), _newest(tables.events)
_APPEND = {
    "observations": _append(tables.feedback),
    "news": _append(tables.events),
    "deliveries": _append(tables.deliveries),
}


class Committer:
    def __init__(self, database: Database, bells: Bells) -> None:
        self._bells = bells
        self._database = database
        self._batcher: Batcher[Write, None] = Batcher(self._commit)

    async def commit(self, write: Write) -> None:
        """Return once `write` is durable. Raises `ConflictError` or `StoreUnavailableError`."""
        await self._batcher.submit(write)

    async def _commit(self, writes: list[Write]) -> list[Exception | None]:
        errors, bells = await self._try(writes), self._bells
        # Also after an error, since the commit may have been made all the same.
        for bell, has_news in (
            (bells.work, any(errors) or any(x.makes_work for x in writes)),
            (bells.log, any(x.news for x in writes)),
            (bells.feedback, any(x.observations or x.deliveries for x in writes)),
            (bells.samples, any("new_measurements" in x.rows for x in writes)),
        ):
            if has_news:
                bell.ring()
        return errors

    async def _try(self, writes: list[Write]) -> list[Exception | None]:
        try:
            await self._database.write(_apply, writes)
        except StoreUnavailableError as error:
            return [error] * len(writes)
        except Exception as error:
            if len(writes) == 1:
                return [error]
            # One write's conflict must not fail the others: halve until it stands alone.
            middle = len(writes) // 2
            return await self._try(writes[:middle]) + await self._try(writes[middle:])
        return [None] * len(writes)


def _apply(connection: Connection, writes: list[Write]) -> None:
    gathered: defaultdict[str, list[Row]] = defaultdict(list)
    for write in writes:
        for name, rows in write.rows.items():
            gathered[name] += rows
    for name, (statement, must_match) in _STATEMENTS.items():
        if not (rows := gathered.get(name, [])):
            continue
        if isinstance(statement, Table):
            _insert(connection, statement, rows)
        elif connection.execute(statement, rows).rowcount != len(rows) and must_match:
            raise ConflictError("changed by someone else")
    logs: dict[str, list[Any]] = {
        "observations": [each.stored() for write in writes for each in write.observations],
        "news": [tuple(news) for write in writes for news in write.news],
        "deliveries": [tuple(each) for write in writes for each in write.deliveries],
    }
    checks = [check for write in writes for check in write.checks]
    if checks or any(logs.values()):
        # With the lock, a check sees the writes of all that were checked before it.
        lock_logs(connection)
    for check in checks:
        check(connection)
    for name, entries in logs.items():
        if entries:
            run = orjson.dumps(entries, option=orjson.OPT_UTC_Z).decode()
            row = {"count": len(entries), "stored_at": time.time(), name: run}
            connection.execute(_APPEND[name], row)


def _insert(connection: Connection, table: Table, rows: list[Row]) -> None:
    """Many rows to a statement, because SQLite's driver takes the interpreter lock for each one."""
    names, mark = list(rows[0]), "?" if connection.dialect.name == "sqlite" else "%s"
    head = f"INSERT INTO {table.name} ({', '.join(table.c[name].name for name in names)})"
    marks = ", ".join([mark] * len(names))
    for start in range(0, len(rows), _ROWS_A_STATEMENT):
        part = rows[start : start + _ROWS_A_STATEMENT]
        values = tuple([row[name] for row in part for name in names])
        connection.exec_driver_sql(f"{head} VALUES {', '.join([f'({marks})'] * len(part))}", values)


def lock_logs(connection: Connection) -> None:
    """Positions must become visible in order, or a reader would step over a late commit."""
    if connection.dialect.name == "postgresql":
        connection.execute(_LOGS_LOCK)
