"""Reading slices and their idempotency keys, and tidying up."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Executable,
    Select,
    bindparam,
    case,
    false,
    func,
    null,
    select,
    true,
)

from railslice.records import HOLDING, UNDECIDED, SliceRecord, Stored, decode
from railslice.store.batching import Batcher
from railslice.store.database import Database
from railslice.store.tables import idempotency_keys, reservations, slices
from railslice_proto.slices import SliceState

START_GRACE_S, UNSERVED_SHOWN_S = 30.0, 3600.0
"""A booking is unserved once a start has failed, or has taken longer than the first figure. One
that has ended so still counts until its end time, and for at least the second."""

_ROW = [slices.c[name] for name in Stored._fields]
_DOCUMENTS = select(*_ROW)
_SLICES_BY_ID = select(slices.c.id, *_ROW).where(slices.c.id.in_(bindparam("ids", expanding=True)))
_FIRST_DUE = select(func.min(slices.c.due_at)).where(slices.c.due_at.is_not(None))
_KEYS = select(
    idempotency_keys.c.key, idempotency_keys.c.fingerprint, idempotency_keys.c.result
).where(idempotency_keys.c.key.in_(bindparam("ids", expanding=True)))
_ENDED = (SliceState.RELEASED, SliceState.FAILED)
_PURGE_BATCH = 2000
_LOADED_AT_ONCE = 500
_URGENCY = case(
    {SliceState.SCHEDULED.value: 1, SliceState.RESERVING.value: 1, SliceState.DEGRADED.value: 2},
    value=slices.c.state,
    else_=0,
)
_DUE = (
    select(slices.c.id, slices.c.version)
    .where(slices.c.due_at <= bindparam("now"))
    .order_by(_URGENCY, slices.c.due_at, slices.c.id)
    .limit(bindparam("most"))
)


class Due(NamedTuple):
    id: str
    version: int


@dataclass(frozen=True, slots=True)
class KeyUse:
    fingerprint: str
    # The slice as it was when it was decided. Before that it is None while the first request is
    # in flight, and `reserving` once the work has been detached from that request.
    result: SliceRecord | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Filter:
    state: SliceState | None = None
    client: str | None = None
    # Part of a name or an id, and a whole name. Case does not matter.
    search: str | None = None
    name: str | None = None
    provider: str | None = None
    at_risk: bool | None = None
    unserved: bool = False
    # Those for which anything will ever fall due.
    with_work: bool = False

    def conditions(self) -> Iterator[ColumnElement[bool]]:
        if self.state:
            yield slices.c.state == self.state.value
        if self.client:
            yield slices.c.client == self.client
        if self.search:
            folded = self.search.casefold()
            names, ids = slices.c.folded_name, slices.c.id
            yield names.contains(folded, autoescape=True) | ids.contains(folded, autoescape=True)
        if self.name:
            yield slices.c.folded_name == self.name.casefold()
        if self.provider:
            there = reservations.c.provider == self.provider
            yield slices.c.id.in_(select(reservations.c.slice_id).where(there))
        if self.at_risk is not None:
            yield slices.c.at_risk == (true() if self.at_risk else false())
        if self.unserved:
            now, over = time.time(), slices.c.state.not_in(UNDECIDED)
            yield slices.c.starts_at < now
            recent = (slices.c.ends_at > now) | (slices.c.updated_at > now - UNSERVED_SHOWN_S)
            late = (slices.c.at_risk == true()) | (slices.c.starts_at < now - START_GRACE_S)
            yield (over & recent) | (~over & late)
        if self.with_work:
            yield slices.c.due_at.is_not(None)

    def passes(self, record: SliceRecord) -> bool:
        """A slice that has moved is no longer a provider's, even if that has yet to release it."""
        if not self.provider or record.state is SliceState.RELEASING:
            return True
        return any(each.provider == self.provider for each in record.in_use())


def _fetch(connection: Connection, query: Executable, parameters: Any = None) -> Sequence[Any]:
    return connection.execute(query, parameters).all()


class SliceStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._loads = self._lookup(_SLICES_BY_ID)
        self._keys = self._lookup(_KEYS)

    def _lookup(self, query: Select[Any]) -> Batcher[str, Any]:
        async def run(ids: list[str]) -> list[Any]:
            found = {row[0]: row for row in await self._database.read(_fetch, query, {"ids": ids})}
            return [found.get(id) for id in ids]

        return Batcher(run)

    async def load(self, slice_id: str) -> SliceRecord | None:
        row = await self._loads.submit(slice_id)
        return decode(Stored(*row[1:])) if row else None

    async def load_all(self, slice_ids: Iterable[str]) -> list[SliceRecord]:
        """Those that exist, in the order given."""
        rows = await asyncio.gather(*map(self._loads.submit, slice_ids))
        return [decode(Stored(*row[1:])) for row in rows if row]

    async def in_batches(self, slice_ids: Iterable[str]) -> AsyncIterator[list[SliceRecord]]:
        ids = sorted(set(slice_ids))
        for start in range(0, len(ids), _LOADED_AT_ONCE):
            yield await self.load_all(ids[start : start + _LOADED_AT_ONCE])

    async def key_use(self, key: str) -> KeyUse | None:
        row = await self._keys.submit(key)
        return KeyUse(row.fingerprint, row.result and decode(Stored(row.result))) if row else None

    async def page(
        self, limit: int, before: str | None = None, only: Filter | None = None
    ) -> list[SliceRecord]:
        """Newest first: ids grow with time."""
        only, records = only or Filter(), list[SliceRecord]()
        query = _DOCUMENTS.where(*only.conditions()).order_by(slices.c.id.desc()).limit(limit)
        while True:
            rows = await self._database.read(
                _fetch, query.where(slices.c.id < before) if before else query
            )
            found = [decode(Stored(*row)) for row in rows]
            records += filter(only.passes, found)
            if len(records) >= limit or len(found) < limit:
                return records[:limit]
            before = found[-1].id

    async def ids(self, only: Filter) -> list[str]:
        """A provider's slices include those that it has yet to release."""
        query = select(slices.c.id).where(*only.conditions())
        return [id for (id,) in await self._database.read(_fetch, query)]

    async def count(self, only: Filter) -> int:
        query = select(func.count()).select_from(slices).where(*only.conditions())
        return int((await self._database.read(_fetch, query))[0][0])

    async def held_by(self, client: str | None) -> Sequence[tuple[str | None, str | None, int]]:
        """Count the held slices by client and provider, and under the provider None by client."""
        only = [slices.c.state.in_(HOLDING), *Filter(client=client).conditions()]
        keys = slices.c.client, reservations.c.provider
        there = select(*keys, func.count(slices.c.id.distinct())).group_by(*keys)
        there = there.where(
            *only, reservations.c.slice_id == slices.c.id, reservations.c.lost == false()
        )
        whole = select(keys[0], null(), func.count()).where(*only).group_by(keys[0])
        return await self._database.read(_fetch, there.union_all(whole))

    async def check(self, check: Callable[[Connection], None]) -> None:
        await self._database.read(check)

    async def due(self, limit: int) -> list[Due]:
        """Ends and releases come first, then starts, then healing; in each, the oldest first."""
        rows = await self._database.read(_fetch, _DUE, {"now": time.time(), "most": limit})
        return [Due(*row) for row in rows]

    async def first_due(self) -> float | None:
        first: float | None = (await self._database.read(_fetch, _FIRST_DUE))[0][0]
        return first

    async def count_by_state(self) -> dict[str, int]:
        query = select(slices.c.state, func.count()).group_by(slices.c.state)
        return dict(await self._database.read(_fetch, query))

    async def make_due(self, updated_after: float, due_before: float) -> None:
        """Have those slices with work looked at now that meet either bound."""
        early = (slices.c.updated_at > updated_after) | (slices.c.due_at < due_before)
        statement = slices.update().where(slices.c.due_at > 0, early).values(due_at=0)
        await self._database.write(lambda connection: connection.execute(statement).close())

    async def purge(self, ended_before: float, id_bound: str, keys_before: float) -> bool:
        """Drop a batch of old ended slices and keys; say whether more may remain.

        `id_bound` is the first id issued at `ended_before`, which keeps the scan short.
        """
        old_slices = select(slices.c.id).where(
            slices.c.state.in_(_ENDED),
            slices.c.id < id_bound,
            slices.c.updated_at < ended_before,
            slices.c.due_at.is_(None),
        )
        old_keys = select(idempotency_keys.c.key).where(idempotency_keys.c.created_at < keys_before)
        deletes = (
            slices.delete().where(slices.c.id.in_(old_slices.limit(_PURGE_BATCH))),
            idempotency_keys.delete().where(
                idempotency_keys.c.key.in_(old_keys.limit(_PURGE_BATCH))
            ),
        )
        counts = await self._database.write(
            lambda connection: [connection.execute(delete).rowcount for delete in deletes]
        )
        return _PURGE_BATCH in counts
