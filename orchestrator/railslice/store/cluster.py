"""What replicas agree on: whose they are, who leads, and what each must have seen."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sqlalchemy import Connection, bindparam, select

from railslice.store.backup import COPY_MARK
from railslice.store.batching import Batcher
from railslice.store.database import Database
from railslice.store.tables import cluster

Provenance = Literal["unmoved", "moved", "restored"]

LEAD_S = 5.0
_PROBE_S, _LARGE_PROBE_BYTES = 1.0, 128 * 1024
_MARKS = select(cluster.c.providers_revision, cluster.c.awaited, cluster.c.recovery_since)
_LEAD = (
    cluster.update()
    .where(
        (cluster.c.leader == bindparam("replica"))
        | (cluster.c.leader_until < bindparam("now"))
        # No lease is that long, so it was taken before the clock stepped back.
        | (cluster.c.leader_until - 2 * LEAD_S > bindparam("now"))
    )
    .values(leader=bindparam("replica"), leader_until=bindparam("until"))
)


@dataclass(frozen=True, slots=True)
class Marks:
    providers_revision: int
    # A client was told that plans reflect the feedback log up to here.
    awaited_position: int
    recovery_since: float | None


def _home(connection: Connection) -> str:
    if connection.dialect.name == "postgresql":
        return str(connection.exec_driver_sql("SELECT 'cluster'::regclass::oid").scalar())
    file = connection.engine.url.database
    return str(Path(file).stat().st_ino) if file else ""


class ClusterStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._marks: Batcher[None, Marks] = Batcher(self._read_marks)
        self._probes: Batcher[None, None] = Batcher(self._probe)
        self._sound_until, self._failures_before = 0.0, 0

    async def installation(self) -> str:
        """A random name for this database, which marks its reservations at the controllers."""
        query = select(cluster.c.installation)
        return str(await self._database.read(lambda connection: connection.scalar(query)))

    async def provenance(self) -> Provenance:
        """What has become of this database since it was last served."""

        def read(connection: Connection) -> Provenance:
            moved = connection.scalar(select(cluster.c.home)) not in (None, _home(connection))
            if connection.dialect.name == "postgresql":
                return "restored" if moved else "unmoved"
            if connection.exec_driver_sql(f"PRAGMA {COPY_MARK}").scalar():
                return "restored"
            # Some file systems give a file another inode at each mount.
            return "moved" if moved else "unmoved"

        return await self._database.read(read)

    async def settle_here(self) -> None:
        def write(connection: Connection) -> None:
            connection.execute(cluster.update().values(home=_home(connection)))
            if connection.dialect.name == "sqlite":
                connection.exec_driver_sql(f"PRAGMA {COPY_MARK} = 0")

        await self._database.write(write)

    async def marks(self) -> Marks:
        return await self._marks.submit(None)

    async def _read_marks(self, waiting: list[None]) -> list[Marks]:
        row = await self._database.read(lambda connection: connection.execute(_MARKS).one())
        return [Marks(*row)] * len(waiting)

    async def check_writable(self) -> None:
        """Raise `StoreUnavailableError` unless an order could be stored now."""
        if self._database.failures != self._failures_before or time.monotonic() > self._sound_until:
            await self._probes.submit(None)

    async def _probe(self, waiting: list[None]) -> list[None]:
        failures = self._database.failures
        # On a full disk a few bytes may still fit, so after a failure it takes more than an order.
        text = os.urandom(8 if failures == self._failures_before else _LARGE_PROBE_BYTES).hex()
        await self._database.write(lambda c: c.execute(cluster.update(), {"probe": text}).close())
        self._sound_until, self._failures_before = time.monotonic() + _PROBE_S, failures
        return waiting

    async def mark_awaited(self, position: int) -> None:
        behind = cluster.c.awaited < position
        statement = cluster.update().where(behind).values(awaited=position)
        await self._database.write(lambda connection: connection.execute(statement).close())

    async def begin_recovery(self, since: float) -> None:
        """Stop automatic work on every replica. An earlier stop keeps its time."""
        running = cluster.c.recovery_since.is_(None)
        statement = cluster.update().where(running).values(recovery_since=since)
        await self._database.write(lambda connection: connection.execute(statement).close())

    async def end_recovery(self) -> None:
        statement = cluster.update().values(recovery_since=None)
        await self._database.write(lambda connection: connection.execute(statement).close())

    async def lead(self, replica: str, seconds: float) -> bool:
        """Take or renew the lead for `seconds`, unless another replica has it."""
        claim = {"replica": replica, "now": (now := time.time()), "until": now + seconds}
        claimed = await self._database.write(lambda c: c.execute(_LEAD, claim).rowcount)
        return bool(claimed)
