"""Posted measurements, on their way from any replica to the one that judges them."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import TypeAdapter
from sqlalchemy import select

from railslice.ids import new_slice_id
from railslice.records import Source
from railslice.store.commits import Committer, Write
from railslice.store.database import Database
from railslice.store.tables import measurements

_OLDEST = select(measurements).order_by(measurements.c.id).limit(1000)


@dataclass(frozen=True, slots=True)
class Sample:
    # The one reservation that was measured or, from end to end, all of them.
    reservation_ids: tuple[str, ...]
    # None from end to end.
    provider: str | None
    source: Source
    promised_ms: float
    delay_ms: float


_SAMPLES = TypeAdapter(list[Sample])


class MeasurementStore:
    def __init__(self, database: Database, committer: Committer) -> None:
        self._database = database
        self._committer = committer

    async def post(self, samples: Sequence[Sample]) -> None:
        # Such an id sorts by time, which keeps the samples in order.
        row = {"id": new_slice_id(), "samples": _SAMPLES.dump_json(list(samples)).decode()}
        await self._committer.commit(Write({"new_measurements": [row]}))

    async def take(self) -> list[Sample]:
        rows = await self._database.read(lambda connection: connection.execute(_OLDEST).all())
        if rows:
            delete = measurements.delete().where(measurements.c.id.in_([id for id, _ in rows]))
            await self._database.write(lambda connection: connection.execute(delete).close())
        return [sample for _, samples in rows for sample in _SAMPLES.validate_json(samples)]
