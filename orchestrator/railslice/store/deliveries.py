"""The log of kept and broken promises, which every replica learns in the same order.

It stands beside the feedback log, whose positions count providers' answers and nothing else.
"""

from collections.abc import Sequence

import orjson
from sqlalchemy import bindparam, select

from railslice.store.commits import Committer, Write
from railslice.store.database import Database
from railslice.store.observations import Delivered
from railslice.store.tables import deliveries

_RUNS = (
    select(deliveries.c.position, deliveries.c.deliveries)
    .where(deliveries.c.position > bindparam("after"))
    .order_by(deliveries.c.position)
    .limit(1000)
)


class DeliveryStore:
    def __init__(self, database: Database, committer: Committer) -> None:
        self._database = database
        self._committer = committer

    async def append(self, entries: Sequence[Delivered]) -> None:
        await self._committer.commit(Write(deliveries=entries))

    async def read(self, after: int) -> tuple[int, list[Delivered]]:
        """Return the next entries, and the position of the last."""
        rows = await self._database.read(lambda c: c.execute(_RUNS, {"after": after}).all())
        entries = [Delivered(*each) for _, run in rows for each in orjson.loads(run)]
        return rows[-1].position if rows else after, entries
