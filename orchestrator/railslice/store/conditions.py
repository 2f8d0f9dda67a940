"""How each provider is doing: its outage, its stream, what it delivers, and its evacuation."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import ColumnElement, select

from railslice.records import News
from railslice.store.commits import Committer, Write
from railslice.store.database import Database
from railslice.store.tables import providers
from railslice_proto.evacuations import Evacuation
from railslice_proto.providers import Delivery, FeedbackStream

_OUTAGES = select(providers.c.id, providers.c.outage).where(providers.c.outage.is_not(None))
_RUNNING = select(providers.c.evacuation).where(providers.c.evacuating_since.is_not(None))


class Outage(BaseModel):
    since: datetime
    cause: str


@dataclass(frozen=True, slots=True)
class Condition:
    outage: Outage | None = None
    stream: FeedbackStream | None = None
    delivery: Delivery | None = None
    evacuation: Evacuation | None = None


class ConditionStore:
    def __init__(self, database: Database, committer: Committer) -> None:
        self._database = database
        self._committer = committer

    async def load(self, provider_id: str | None = None) -> dict[str, Condition]:
        """Those of all providers, or of one."""
        column = providers.c
        query = select(column.id, column.outage, column.stream, column.delivery, column.evacuation)
        if provider_id:
            query = query.where(column.id == provider_id)
        rows = await self._database.read(lambda connection: connection.execute(query).all())
        return {
            id: Condition(
                outage and Outage.model_validate_json(outage),
                stream and FeedbackStream.model_validate_json(stream),
                delivery and Delivery.model_validate_json(delivery),
                evacuation and Evacuation.model_validate_json(evacuation),
            )
            for id, outage, stream, delivery, evacuation in rows
        }

    async def outages(self) -> dict[str, Outage]:
        rows = await self._database.read(lambda connection: connection.execute(_OUTAGES).all())
        return {id: Outage.model_validate_json(outage) for id, outage in rows}

    async def set_outage(self, provider_id: str, outage: Outage | None, news: News) -> None:
        """`ConflictError` if another replica has said so already."""
        row = {"match_id": provider_id, "match_up": outage is not None, "outage": _json(outage)}
        await self._committer.commit(Write({"outages": [row]}, news=[news]))

    async def set_stream(self, provider_id: str, stream: FeedbackStream) -> None:
        # In a shared commit, since all providers report at once after a start.
        row = {"match_id": provider_id, "stream": _json(stream)}
        await self._committer.commit(Write({"stream_states": [row]}))

    async def set_delivery(self, provider_id: str, delivery: Delivery | None) -> None:
        await self._set(provider_id, {"delivery": _json(delivery)})

    async def evacuating(self) -> list[Evacuation]:
        stored = await self._database.read(lambda connection: connection.scalars(_RUNNING).all())
        return [Evacuation.model_validate_json(each) for each in stored]

    async def begin_evacuation(self, evacuation: Evacuation) -> bool:
        """Return False if one is running already."""
        since = evacuation.started_at.timestamp()
        values = {"evacuation": _json(evacuation), "evacuating_since": since}
        return await self._set(evacuation.provider, values, providers.c.evacuating_since.is_(None))

    async def update_evacuation(self, evacuation: Evacuation) -> bool:
        """Return False if it has ended meanwhile."""
        since = evacuation.started_at.timestamp()
        values = {
            "evacuation": _json(evacuation),
            "evacuating_since": since if evacuation.state == "running" else None,
        }
        return await self._set(evacuation.provider, values, providers.c.evacuating_since == since)

    async def _set(
        self, provider_id: str, values: Mapping[str, object], *conditions: ColumnElement[bool]
    ) -> bool:
        update = providers.update().where(providers.c.id == provider_id, *conditions).values(values)
        return bool(await self._database.write(lambda c: c.execute(update).rowcount))


def _json(document: BaseModel | None) -> str | None:
    return None if document is None else document.model_dump_json()
