"""Slices, their reservations and their idempotency keys."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection, Select, bindparam, func, select

from railslice.store.batching import Batcher
from railslice.store.commits import Committer, Observation, Write
from railslice.store.database import Database
from railslice.store.records import SliceRecord, decode, encode
from railslice.store.tables import idempotency_keys, reservations, slices
from railslice_proto.slices import SliceState

_DOCUMENTS = select(slices.c.document, slices.c.version)
_SLICES_BY_ID = select(slices.c.id, slices.c.document, slices.c.version).where(
    slices.c.id.in_(bindparam("ids", expanding=True))
)
_KEYS = select(
    idempotency_keys.c.key, idempotency_keys.c.fingerprint, idempotency_keys.c.result
).where(idempotency_keys.c.key.in_(bindparam("ids", expanding=True)))
_ENDED = (SliceState.RELEASED, SliceState.FAILED)
_PURGE_BATCH = 2000


@dataclass(frozen=True, slots=True)
class KeyUse:
    fingerprint: str
    # The slice as it was when the first request ended; None while that is in flight.
    result: SliceRecord | None


def _fetch(connection: Connection, query: Select[Any], parameters: Any = None) -> Sequence[Any]:
    return connection.execute(query, parameters).all()


class SliceStore:
    def __init__(self, database: Database, committer: Committer) -> None:
        self._database = database
        self._committer = committer
        self._loads = self._lookup(_SLICES_BY_ID)
        self._keys = self._lookup(_KEYS)

    def _lookup(self, query: Select[Any]) -> Batcher[str, Any]:
        async def run(ids: list[str]) -> list[Any]:
            found = {row[0]: row for row in await self._database.read(_fetch, query, {"ids": ids})}
            return [found.get(id) for id in ids]

        return Batcher(run)

    async def save(
        self,
        record: SliceRecord,
        observations: Sequence[Observation] = (),
        fingerprint: str | None = None,
    ) -> None:
        """Store `record` and `observations` together, unless it changed since it was read.

        A new record claims its `open_key` under `fingerprint`. The first save in a state other
        than `reserving` becomes that key's result. `ConflictError` means a newer version, a key
        in use, or a provider that is gone.
        """
        key = record.open_key
        concluded = record.state is not SliceState.RESERVING
        if concluded:
            record.open_key = None
        now = time.time()
        document = encode(record)
        row = {
            "version": record.version + 1,
            "state": record.state.value,
            "folded_name": record.name and record.name.casefold(),
            "due_at": record.due_at(),
            "updated_at": now,
            "document": document,
        }
        rows: dict[str, list[dict[str, Any]]] = {}
        if record.version:
            rows["changed_slices"] = [
                row | {"match_id": record.id, "match_version": record.version}
            ]
        else:
            rows["new_slices"] = [row | {"id": record.id, "client": record.client}]
            if key:
                rows["new_keys"] = [{"key": key, "fingerprint": fingerprint, "created_at": now}]
        if key and concluded:
            # A stored result outlives the callbacks, so it must not hold their credential.
            result = encode(replace(record, sink=None)) if record.sink else document
            rows["key_results"] = [{"match_key": key, "result": result}]
        current = {held.reservation_id: held.provider for held in record.reservations()}
        rows["new_reservations"] = [
            {"id": id, "provider": provider, "slice_id": record.id}
            for id, provider in current.items()
            if id not in record.stored_reservations
        ]
        rows["gone_reservations"] = [
            {"match_id": id} for id in record.stored_reservations if id not in current
        ]
        await self._committer.commit(Write(rows, observations))
        record.version += 1
        record.stored_reservations = frozenset(current)

    async def load(self, slice_id: str) -> SliceRecord | None:
        row = await self._loads.submit(slice_id)
        return decode(row.document, row.version) if row else None

    async def key_use(self, key: str) -> KeyUse | None:
        row = await self._keys.submit(key)
        return KeyUse(row.fingerprint, row.result and decode(row.result)) if row else None

    async def page(
        self,
        limit: int,
        before: str | None = None,
        state: SliceState | None = None,
        client: str | None = None,
        search: str | None = None,
    ) -> list[SliceRecord]:
        """Newest first: ids grow with time."""
        query = _DOCUMENTS.order_by(slices.c.id.desc()).limit(limit)
        if before:
            query = query.where(slices.c.id < before)
        if state:
            query = query.where(slices.c.state == state.value)
        if client:
            query = query.where(slices.c.client == client)
        if search:
            folded = search.casefold()
            query = query.where(
                slices.c.folded_name.contains(folded, autoescape=True)
                | slices.c.id.contains(folded, autoescape=True)
            )
        return await self._records(query)

    async def due(self, limit: int) -> list[SliceRecord]:
        overdue = _DOCUMENTS.where(slices.c.due_at <= time.time())
        return await self._records(overdue.order_by(slices.c.due_at).limit(limit))

    async def _records(self, query: Select[Any]) -> list[SliceRecord]:
        return [decode(*row) for row in await self._database.read(_fetch, query)]

    async def count_by_state(self) -> dict[str, int]:
        query = select(slices.c.state, func.count()).group_by(slices.c.state)
        return dict(await self._database.read(_fetch, query))

    async def reservation_ids(self, provider: str) -> set[str]:
        """The reservations that `provider` may hold."""

        def read(connection: Connection) -> set[str]:
            # As one value: a row at a time would take the interpreter lock for each.
            ids = select(func.aggregate_strings(reservations.c.id, " "))
            joined = connection.scalar(ids.where(reservations.c.provider == provider))
            return set((joined or "").split())

        return await self._database.read(read)

    async def owners(self, reservation_ids: Collection[str]) -> dict[str, str]:
        """Map those of `reservation_ids` that are on record to their slices."""
        ids = list(reservation_ids)
        owners: dict[str, str] = {}
        for start in range(0, len(ids), 1000):
            query = select(reservations.c.id, reservations.c.slice_id).where(
                reservations.c.id.in_(ids[start : start + 1000])
            )
            owners.update(await self._database.read(_fetch, query))
        return owners

    async def expire_leases(self) -> None:
        """Make interrupted creations and releases due now. Only a lone process may do so."""
        interrupted = slices.c.state.in_((SliceState.RESERVING, SliceState.RELEASING))
        statement = slices.update().where(interrupted).values(due_at=0)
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
