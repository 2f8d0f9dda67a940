"""Registered providers, and how far each one's feedback stream has been stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, func, select

from railslice.store.commits import NEWEST_POSITION
from railslice.store.database import Database
from railslice.store.errors import ConflictError
from railslice.store.tables import cluster, providers, reservations
from railslice_proto.free_form import STORED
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


# For each field that was set through the API, digests of the values that it had before.
Superseded = dict[str, list[str]]


@dataclass(frozen=True, slots=True)
class Registration:
    spec: ProviderSpec
    superseded: Superseded


Edit = Callable[[Registration | None], Registration]


def _encode(registration: Registration, since: int) -> str:
    spec = registration.spec.model_dump(mode="json")
    return orjson.dumps({**spec, "since": since, "superseded": registration.superseded}).decode()


def _decode(stored: str) -> tuple[Registration, int]:
    document = orjson.loads(stored)
    since, superseded = document.pop("since", 0), document.pop("superseded", {})
    return Registration(ProviderSpec.model_validate(document, context=STORED), superseded), since


def _holds_any(connection: Connection, provider_id: str) -> bool:
    held = select(reservations.c.id).where(reservations.c.provider == provider_id).limit(1)
    return connection.scalar(held) is not None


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
                registration, roster.since[id] = _decode(stored)
                roster.specs[id] = registration.spec
            return roster

        return await self._database.read(read)

    async def put(self, edits: Mapping[str, Edit]) -> Roster:
        """Give each provider what its edit makes of the stored registration, if there is one.

        Return the new revision, with just these providers.
        """

        def write(connection: Connection) -> Roster:
            changed = Roster(_next_revision(connection), {}, {})
            newest = connection.execute(NEWEST_POSITION).scalar_one()
            for id, edit in edits.items():
                this = providers.c.id == id
                stored = connection.scalar(select(providers.c.spec).where(this))
                old, since = _decode(stored) if stored else (None, newest)
                new = edit(old)
                for field in ("domain", "driver") if old else ():
                    differs = old and getattr(old.spec, field) != getattr(new.spec, field)
                    if differs and _holds_any(connection, id):
                        raise ConflictError(f"{id} holds slices, so its {field} cannot change")
                if old and old.spec.domain != new.spec.domain:
                    since = newest
                change = providers.update().where(this)
                statement = change if old else providers.insert().values(id=id, stream_version=0)
                connection.execute(statement.values(spec=_encode(new, since)))
                changed.specs[id], changed.since[id] = new.spec, since
            return changed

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
