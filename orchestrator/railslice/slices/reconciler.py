"""Work that no request is waiting for: interrupted, overdue, scheduled or to be healed.

Every replica runs one. Two may pick the same slice; the version check lets one of them store
its step, and releasing twice is harmless.
"""

import asyncio
import time

from railslice import logs
from railslice.background import logged
from railslice.metrics import Metrics
from railslice.slices.admission import Admission
from railslice.slices.callbacks import Callbacks
from railslice.slices.releases import Releaser
from railslice.slices.states import drop_tentative, expire, note, was_scheduled
from railslice.store.records import SliceRecord
from railslice.store.slices import SliceStore
from railslice_proto.slices import SliceState

_MOST_AT_ONCE = 256
_CAN_EXPIRE = (SliceState.SCHEDULED, SliceState.RESERVING, SliceState.ACTIVE, SliceState.DEGRADED)


class Reconciler:
    def __init__(
        self,
        store: SliceStore,
        admission: Admission,
        releaser: Releaser,
        callbacks: Callbacks,
        metrics: Metrics,
    ) -> None:
        self._store = store
        self._admission = admission
        self._releaser = releaser
        self._callbacks = callbacks
        self._metrics = metrics
        self._working: dict[str, asyncio.Task[None]] = {}

    async def sweep(self) -> None:
        """Start a step for each slice that is due, without waiting for slow controllers."""
        for record in await self._store.due(_MOST_AT_ONCE):
            if record.id not in self._working and len(self._working) < _MOST_AT_ONCE:
                self._working[record.id] = asyncio.create_task(self._attend(record))

    async def drain(self) -> None:
        await asyncio.gather(*self._working.values())

    async def _attend(self, record: SliceRecord) -> None:
        try:
            with logged("reconciler", slice=record.id):
                await self._step(record)
        finally:
            del self._working[record.id]

    async def _step(self, record: SliceRecord) -> None:
        """Take the most pressing step and store it. If more is to do, the slice is due again."""
        now = time.time()
        expired = record.end_time is not None and record.end_time.timestamp() <= now
        start = record.start_time.timestamp() if record.start_time else now
        if expired and record.state in _CAN_EXPIRE:
            expire(record)
            record.release_at = 0.0
            await self._store.save(record)
        elif record.leased_until is not None:
            await self._recover(record)
        elif record.state is SliceState.SCHEDULED and start <= now:
            note(record, "its start time was reached", SliceState.RESERVING)
            await self._admission.admit(record)
        elif record.state is SliceState.RESERVING and record.retry_at <= now:
            await self._admission.admit(record)
        elif record.state is SliceState.DEGRADED and record.heal_at <= now:
            await self._admission.heal(record)
        elif record.sink and record.sink.unsent and record.sink.send_at <= now:
            await self._callbacks.send_next(record, record.sink)
        else:
            await self._releaser.finish(record)

    async def _recover(self, record: SliceRecord) -> None:
        """Finish a creation whose client can still learn the result; undo anything else."""
        drop_tentative(record)
        record.release_at = 0.0
        if record.state is not SliceState.RESERVING:
            note(record, "unchanged, because the work on it was interrupted")
            await self._store.save(record)
        elif record.open_key or was_scheduled(record):
            note(record, "interrupted, and taken up again")
            await self._admission.admit(record)
        else:
            note(record, "interrupted before its client got an answer", SliceState.FAILED)
            await self._store.save(record)
        self._metrics.repairs.labels("interrupted").inc()
        logs.info("interrupted work recovered", slice=record.id, state=record.state)
