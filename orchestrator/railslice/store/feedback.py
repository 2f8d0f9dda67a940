"""The feedback log, and checkpoints of what was learnt from it.

A position is a count of observations. Readers that go by position see each one exactly once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

from sqlalchemy import Connection, select

from railslice.store.commits import NEWEST_POSITION, Committer, Write
from railslice.store.database import Database
from railslice.store.errors import ConflictError
from railslice.store.observations import Observation, decode
from railslice.store.providers import StreamCursor
from railslice.store.tables import checkpoints, deliveries, feedback, imports


@dataclass(frozen=True, slots=True)
class Run:
    """Observations that were stored together. `position` is that of the last one."""

    position: int
    stored_at: float
    observations: list[Observation]


@dataclass(frozen=True, slots=True)
class Checkpoint:
    position: int
    planner: bytes
    delivery_position: int = 0


class FeedbackStore:
    def __init__(self, database: Database, committer: Committer) -> None:
        self._database = database
        self._committer = committer

    async def append(self, observations: Sequence[Observation]) -> None:
        await self._committer.commit(Write(observations=observations))

    async def append_once(
        self, digest: str, observations: Sequence[Observation], since: Mapping[str, int]
    ) -> int:
        """Store a history once for each registration of its providers; return how much was new."""
        keys = {id: f"{digest} {at}" if at else digest for id, at in since.items()}
        query = select(imports.c.digest).where(imports.c.digest.in_(set(keys.values())))
        used = await self._database.read(lambda connection: set(connection.scalars(query)))
        new = [each for each in observations if keys[each.provider] not in used]
        claims = [{"digest": key} for key in sorted({keys[each.provider] for each in new})]
        try:
            await self._committer.commit(Write({"new_imports": claims}, new))
        except ConflictError:
            return 0
        return len(new)

    async def append_events(
        self,
        provider_id: str,
        after: StreamCursor,
        last_event_id: str | None,
        observations: Sequence[Observation],
    ) -> StreamCursor:
        """Store a stream's events and its new cursor; `ConflictError` if the cursor has moved."""
        row = {
            "match_id": provider_id,
            "match_version": after.version,
            "last_event_id": last_event_id,
            "stream_version": after.version + 1,
        }
        await self._committer.commit(Write({"stream_cursors": [row]}, observations))
        return StreamCursor(last_event_id, after.version + 1)

    async def newest_position(self) -> int:
        return await self._database.read(
            lambda connection: int(connection.execute(NEWEST_POSITION).scalar_one())
        )

    async def read(self, after: int, about: int) -> list[Run]:
        """Return whole runs that end after `after`: at least `about` observations, if there are."""

        def read(connection: Connection) -> list[Run]:
            position = feedback.c.position
            ends = select(position).order_by(position).limit(1)
            first = connection.scalar(ends.where(position > after))
            if first is None:
                return []
            last = connection.scalar(ends.where(position >= max(after + about, first)))
            query = select(feedback).where(position > after).order_by(position)
            rows = connection.execute(query if last is None else query.where(position <= last))
            return [Run(end, at, decode(observations)) for end, at, observations in rows.all()]

        return await self._database.read(read)

    async def checkpoint(self, name: str) -> Checkpoint | None:
        query = select(checkpoints).where(checkpoints.c.preset == name)
        row = await self._database.read(lambda connection: connection.execute(query).first())
        return Checkpoint(row.position, bytes(row.planner), row.delivery_position) if row else None

    async def save_checkpoint(self, name: str, checkpoint: Checkpoint, keep: int) -> None:
        """Replace an older checkpoint, and drop each log up to `keep` entries before it."""

        def write(connection: Connection) -> None:
            mine = checkpoints.c.preset == name
            row = asdict(checkpoint)
            older = checkpoints.c.position <= checkpoint.position
            if connection.scalar(select(checkpoints.c.position).where(mine)) is None:
                connection.execute(checkpoints.insert().values(preset=name), row)
            else:
                connection.execute(checkpoints.update().where(mine, older), row)
            learnt = feedback.c.position < checkpoint.position - keep
            connection.execute(feedback.delete().where(learnt))
            learnt = deliveries.c.position < checkpoint.delivery_position - keep
            connection.execute(deliveries.delete().where(learnt))

        await self._database.write(write)
