"""Which reservation ids are on record, and which were issued here once. Audits read this."""

import time
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, Text, bindparam, cast, func, select, true

from railslice.store.commits import RETIRE
from railslice.store.database import Database
from railslice.store.tables import reservations, retired_reservations

_IDS_PER_QUERY = 1000
_PURGE_BATCH = 5000


def _words(text: ColumnElement[str]) -> Select[str]:
    """As one value: a row at a time would take the interpreter lock for each."""
    there = reservations.c.provider == bindparam("provider")
    return select(func.aggregate_strings(text, " ")).where(there)


_PROMISES = _words(reservations.c.id + " " + cast(func.coalesce(reservations.c.delay_ms, 0), Text))
_LOST = _words(reservations.c.id).where(reservations.c.lost == true())
_RECORDED = select(_PROMISES.scalar_subquery(), _LOST.scalar_subquery())


_TALLY = select(
    func.count(), func.max(reservations.c.id), _LOST.correlate(None).scalar_subquery()
).where(reservations.c.provider == bindparam("provider"))

Tally = tuple[object, ...]
"""A value that changes with a provider's reservations, and is read from the indexes alone."""


class Recorded(NamedTuple):
    """The reservations that a provider may hold, and those of them that are thought lost."""

    # The delay of each, by its id.
    promised_ms: dict[str, float]
    lost: set[str]


class Standing(NamedTuple):
    # The slice of each id that is on record.
    owners: dict[str, str]
    retired: set[str]
    never_issued: set[str]


class ReservationStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def at(self, provider: str) -> Recorded:
        def read(connection: Connection) -> Recorded:
            words = connection.execute(_RECORDED, {"provider": provider}).one()
            pairs, lost = ((each or "").split() for each in words)
            return Recorded(dict(zip(pairs[::2], map(float, pairs[1::2]), strict=True)), set(lost))

        return await self._database.read(read)

    async def tally(self, provider: str) -> Tally:
        given = {"provider": provider}
        return tuple(await self._database.read(lambda c: c.execute(_TALLY, given).one()))

    async def standing(self, reservation_ids: Collection[str], *, sure: bool = False) -> Standing:
        """With `sure` it is read where writes go, since a reader may be on a former primary."""

        def read(connection: Connection, ids: list[str]) -> None:
            # An id only moves from the first table to the second, so this order misses none.
            live = select(reservations.c.id, reservations.c.slice_id)
            for id, slice_id in connection.execute(live.where(reservations.c.id.in_(ids))):
                owners[id] = slice_id
            if rest := [id for id in ids if id not in owners]:
                retired_id = retired_reservations.c.id
                retired.update(connection.scalars(select(retired_id).where(retired_id.in_(rest))))

        owners: dict[str, str] = {}
        retired: set[str] = set()
        ids = list(reservation_ids)
        for start in range(0, len(ids), _IDS_PER_QUERY):
            run = self._database.write if sure else self._database.read
            await run(read, ids[start : start + _IDS_PER_QUERY])
        return Standing(owners, retired, set(ids) - owners.keys() - retired)

    async def retire(self, reservation_ids: Collection[str]) -> None:
        """Take ids for our own and done with, so that audits release them."""
        if rows := [{"id": id, "retired_at": time.time()} for id in reservation_ids]:
            await self._database.write(lambda connection: connection.execute(RETIRE, rows).close())

    async def purge(self, retired_before: float, id_bound: str) -> bool:
        """Forget a batch of retired ids; say whether more may remain.

        `id_bound` is the first id issued at `retired_before`, which keeps the scan short.
        """
        table = retired_reservations
        old = select(table.c.id).where(table.c.id < id_bound, table.c.retired_at < retired_before)
        delete = table.delete().where(table.c.id.in_(old.limit(_PURGE_BATCH)))
        count = await self._database.write(lambda connection: connection.execute(delete).rowcount)
        return bool(count == _PURGE_BATCH)
