"""Noticing what other replicas have written, with one query for all background jobs."""

from sqlalchemy import func, select

from railslice.bell import Bells
from railslice.store.database import Database
from railslice.store.tables import (
    cluster,
    deliveries,
    events,
    feedback,
    measurements,
    providers,
    slices,
)

# Each value, and the bell that rings when it changes.
_SIGNS = (
    (select(func.min(slices.c.due_at)).where(slices.c.due_at.is_not(None)), "work"),
    (select(func.max(providers.c.evacuating_since)), "work"),
    (select(func.max(events.c.position)), "log"),
    (select(func.max(feedback.c.position)), "feedback"),
    (select(func.max(deliveries.c.position)), "feedback"),
    (select(func.max(measurements.c.id)), "samples"),
    (select(cluster.c.providers_revision), "providers"),
    (select(cluster.c.recovery_since), "work"),
)
_READ = select(*(query.scalar_subquery() for query, _ in _SIGNS))


class Pulse:
    def __init__(self, database: Database, bells: Bells) -> None:
        self._database = database
        self._bells = bells
        self._last: tuple[object, ...] = (None,) * len(_SIGNS)

    async def take(self) -> bool:
        """Say whether anything has changed."""
        now = tuple(await self._database.read(lambda connection: connection.execute(_READ).one()))
        last, self._last = self._last, now
        for (_, bell), old, new in zip(_SIGNS, last, now, strict=True):
            if old != new:
                getattr(self._bells, bell).ring()
        return last != now
