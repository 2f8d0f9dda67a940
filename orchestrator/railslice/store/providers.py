"""Registered providers, and how far each one's feedback stream has been stored."""

from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import Connection, func, select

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


def _next_revision(connection: Connection) -> int:
    """Count a change. It also takes the lock that puts replicas' changes in one order."""
    revision = cluster.c.providers_revision
    bump = cluster.update().values(providers_revision=revision + 1).returning(revision)
    return int(connection.execute(bump).scalar_one())


class ProviderStore:
    """Each change returns the registry's new revision."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def load(self) -> tuple[int, dict[str, ProviderSpec]]:
        def read(connection: Connection) -> tuple[int, dict[str, ProviderSpec]]:
            # The revision comes first: if a change slips between, it is merely loaded twice.
            revision = connection.execute(select(cluster.c.providers_revision)).scalar_one()
            rows = connection.execute(select(providers.c.id, providers.c.spec))
            return revision, {id: ProviderSpec.model_validate_json(spec) for id, spec in rows}

        return await self._database.read(read)

    async def put(self, specs: Mapping[str, ProviderSpec]) -> int:
        def write(connection: Connection) -> int:
            revision = _next_revision(connection)
            for id, spec in specs.items():
                this = providers.c.id == id
                stored = connection.scalar(select(providers.c.spec).where(this))
                row = {"spec": spec.model_dump_json()}
                if stored is None:
                    connection.execute(providers.insert().values(id=id, stream_version=0, **row))
                    continue
                old = ProviderSpec.model_validate_json(stored)
                held = select(reservations.c.id).where(reservations.c.provider == id).limit(1)
                if old.domain != spec.domain and connection.scalar(held):
                    raise ConflictError(f"{id} holds slices, so its domain cannot change")
                connection.execute(providers.update().where(this).values(row))
            return revision

        return await self._database.write(write)

    async def remove(self, provider_id: str) -> int:
        """Raises `ConflictError` while the provider may hold a reservation."""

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
