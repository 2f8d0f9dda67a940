"""Registered providers, and how far each one's feedback stream has been stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, func, select

from railslice.store.commits import NEWEST_POSITION
from railslice.store.database import Database
from railslice.store.errors import ConflictError
from railslice.store.tables import cluster, providers, reservations
from railslice_proto.providers import ProviderSpec

# In the cursor's column, digests of events may follow the id. No id holds this character.
CURSOR_SEPARATOR = "\n"


@dataclass(frozen=True, slots=True)
class StreamCursor:
    last_event_id: str | None
    version: int


class Roster(NamedTuple):
    revision: int
    specs: dict[str, ProviderSpec]
    # The feedback log's position when each joined its domain. Up to there, its id was another's.
    since: dict[str, int]


def _encode(spec: ProviderSpec, since: int) -> str:
    return orjson.dumps({**spec.model_dump(mode="json"), "since": since}).decode()


def _decode(stored: str) -> tuple[ProviderSpec, int]:
    document = orjson.loads(stored)
    since = document.pop("since", 0)
    return ProviderSpec.model_validate(document), since


def _next_revision(connection: Connection) -> int:
    """Count a change. It also takes the lock that puts replicas' changes in one order."""
    revision = cluster.c.providers_revision
    bump = cluster.update().values(providers_revision=revision + 1).returning(revision)
    return int(connection.execute(bump).scalar_one())


class ProviderStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def load(self) -> Roster:
        def read(connection: Connection) -> Roster:
            # The revision comes first: if a change slips between, it is merely loaded twice.
            revision = connection.execute(select(cluster.c.providers_revision)).scalar_one()
            roster = Roster(revision, {}, {})
            for id, stored in connection.execute(select(providers.c.id, providers.c.spec)):
                roster.specs[id], roster.since[id] = _decode(stored)
            return roster

        return await self._database.read(read)

    async def put(self, specs: Mapping[str, ProviderSpec]) -> Roster:
        """Return the new revision, with just these providers."""

        def write(connection: Connection) -> Roster:
            revision = _next_revision(connection)
            since = dict.fromkeys(specs, connection.execute(NEWEST_POSITION).scalar_one())
            for id, spec in specs.items():
                this = providers.c.id == id
                stored = connection.scalar(select(providers.c.spec).where(this))
                if stored is None:
                    row = {"id": id, "spec": _encode(spec, since[id]), "stream_version": 0}
                    connection.execute(providers.insert().values(row))
                    continue
                old, old_since = _decode(stored)
                held = select(reservations.c.id).where(reservations.c.provider == id).limit(1)
                if old.domain == spec.domain:
                    since[id] = old_since
                elif connection.scalar(held):
                    raise ConflictError(f"{id} holds slices, so its domain cannot change")
                connection.execute(
                    providers.update().where(this).values(spec=_encode(spec, since[id]))
                )
            return Roster(revision, dict(specs), since)

        return await self._database.write(write)

    async def remove(self, provider_id: str) -> int:
        """Return the new revision. `ConflictError` while the provider may hold a reservation."""

        def write(connection: Connection) -> int:
            revision = _next_revision(connection)
            connection.execute(providers.delete().where(providers.c.id == provider_id))
            return revision

        return await self._database.write(write)

    async def cursor(self, provider_id: str) -> StreamCursor:
        query = select(providers.c.last_event_id, providers.c.stream_version).where(
            providers.c.id == provider_id
        )
        row = await self._database.read(lambda connection: connection.execute(query).first())
        return StreamCursor(*row) if row else StreamCursor(None, 0)

    async def activity(self, provider_id: str | None = None) -> dict[str, tuple[int, str | None]]:
        """Each provider's number of reservations and last event id; or one provider's."""
        held = select(func.count()).where(reservations.c.provider == providers.c.id)
        query = select(providers.c.id, held.scalar_subquery(), providers.c.last_event_id)
        if provider_id:
            query = query.where(providers.c.id == provider_id)
        rows = await self._database.read(lambda connection: connection.execute(query).all())
        return {
            id: (count, cursor and cursor.partition(CURSOR_SEPARATOR)[0])
            for id, count, cursor in rows
        }
