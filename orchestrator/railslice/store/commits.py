"""Group commit: the writes of many requests share one transaction and one flush to disk."""

import time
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


# Both databases read this spelling, which SQLAlchemy has for each dialect apart.
RETIRE = text(
    "INSERT INTO retired_reservations (id, retired_at) VALUES (:id, :retired_at)"
    " ON CONFLICT DO NOTHING"
)

# In the order in which they run. Those marked must each hit a row, or someone else was first.
_STATEMENTS: dict[str, tuple[Executable, bool]] = {
    "new_slices": (tables.slices.insert(), False),
    "changed_slices": (
        tables.slices.update().where(
            tables.slices.c.id == bindparam("match_id"),
            tables.slices.c.version == bindparam("match_version"),
        ),
        True,
    ),
    "new_reservations": (tables.reservations.insert(), False),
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
    "new_spans": (tables.spans.insert(), False),
    "new_leaks": (tables.possible_leaks.insert(), False),
    "gone_leaks": (
        tables.possible_leaks.delete().where(
            tables.possible_leaks.c.reservation_id == bindparam("match_id")
        ),
        False,
    ),
    "new_keys": (tables.idempotency_keys.insert(), False),
    "key_results": (
        tables.idempotency_keys.update().where(
            tables.idempotency_keys.c.key == bindparam("match_key")
        ),
        False,
    ),
    "new_imports": (tables.imports.insert(), False),
    "new_measurements": (tables.measurements.insert(), False),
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
        try:
            await self._batcher.submit(write)
        finally:
            # Also after an error, since the commit may have been made all the same.
            bells, rows = self._bells, write.rows
            for bell, has_news in (
                (bells.work, "changed_slices" in rows or "new_slices" in rows),
                (bells.log, write.news),
                (bells.feedback, write.observations or write.deliveries),
                (bells.samples, "new_measurements" in rows),
            ):
                if has_news:
                    bell.ring()

    async def _commit(self, writes: list[Write]) -> list[Exception | None]:
        try:
            await self._database.write(_apply, writes)
        except StoreUnavailableError as error:
            return [error] * len(writes)
        except Exception as error:
            if len(writes) == 1:
                return [error]
            # One write's conflict must not fail the others: halve until it stands alone.
            middle = len(writes) // 2
            return await self._commit(writes[:middle]) + await self._commit(writes[middle:])
        return [None] * len(writes)


def _apply(connection: Connection, writes: list[Write]) -> None:
    for name, (statement, must_match) in _STATEMENTS.items():
        rows = [row for write in writes for row in write.rows.get(name, ())]
        if rows:
            result = connection.execute(statement, rows)
            if must_match and result.rowcount != len(rows):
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


def lock_logs(connection: Connection) -> None:
    """Positions must become visible in order, or a reader would step over a late commit."""
    if connection.dialect.name == "postgresql":
        connection.execute(_LOGS_LOCK)
