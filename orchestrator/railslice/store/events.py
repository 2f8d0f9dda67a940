"""The event log. Readers that go by its positions miss no event.

Positions count up by one, and leap after a restore. A backup thus does not give out positions that
its original has used, and a reader that has such a position is told so.
"""

import os
import time
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, bindparam, select

from railslice.errors import GoneError
from railslice.store.commits import NEWEST_EVENT, lock_logs
from railslice.store.database import Database
from railslice.store.tables import events

_RUNS_PER_READ = 200
_RUNS_PER_PURGE = 2000
_RUNS = (
    select(events.c.position, events.c.news)
    .where(events.c.position >= bindparam("after"))
    .order_by(events.c.position)
    .limit(_RUNS_PER_READ)
)


class Logged(NamedTuple):
    position: int
    type: str
    subject: str
    time: str
    client: str | None
    data: dict[str, Any]


class EventStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def newest_position(self) -> int:
        return int(await self._database.read(lambda connection: connection.scalar(NEWEST_EVENT)))

    async def leap(self) -> None:
        """Go on from a position that no other copy of this database can have reached."""

        def write(connection: Connection) -> None:
            lock_logs(connection)
            now, newest = time.time(), connection.scalar(NEWEST_EVENT) or 0
            # Microseconds outrun any log. The random part is for a clock that has stepped back.
            position = max(newest, int(now * 1e6)) + 1 + int.from_bytes(os.urandom(4))
            connection.execute(events.insert().values(position=position, stored_at=now, news="[]"))

        await self._database.write(write)

    async def read(self, after: int) -> tuple[list[Logged], int]:
        """Return some of the next events, and the position after them. 0 is the log's start.

        A reader must not miss events unawares, so a position that the log lacks is an error.
        """
        rows = await self._database.read(lambda c: c.execute(_RUNS, {"after": after}).all())
        runs = [(end, orjson.loads(text)) for end, text in rows]
        if after and not runs:
            raise GoneError(
                f"the log ends before event {after}: the database may have been restored"
            )
        if after and (first := runs[0][0] - len(runs[0][1]) + 1) > after + 1:
            cause = "they are no longer kept, or the database was restored"
            raise GoneError(f"the log lacks the events before {first}: {cause}")
        logged = [
            Logged(at, *news)
            for end, run in runs
            for at, news in enumerate(run, end - len(run) + 1)
            if at > after
        ]
        return logged, runs[-1][0] if runs else after

    async def purge(self, stored_before: float) -> bool:
        """Drop a batch of old runs; say whether more may remain. The newest keeps the count."""
        oldest = select(events.c.position, events.c.stored_at).order_by(events.c.position)
        rows = await self._database.read(lambda c: c.execute(oldest.limit(_RUNS_PER_PURGE)).all())
        if old := [position for position, at in rows[:-1] if at < stored_before]:
            delete = events.delete().where(events.c.position <= max(old))
            await self._database.write(lambda connection: connection.execute(delete).close())
        return len(old) == _RUNS_PER_PURGE - 1
