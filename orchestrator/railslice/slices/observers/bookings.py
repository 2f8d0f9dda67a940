"""Looking at the bookings again whenever the providers, the estimates or the load have changed."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import cache

from railslice import logs
from railslice.background import AT_REST
from railslice.learning.learner import Learner
from railslice.planning import Load
from railslice.planning.calendar import Span
from railslice.planning.load import spare
from railslice.providers.registry import Registry
from railslice.records import Booking
from railslice.slices.calendar import StoredDiary
from railslice.store.errors import StoreUnavailableError
from railslice.store.slices import Filter
from railslice.store.store import Store
from railslice_proto.slices import SliceState

_AT_ONCE = 20
# In multiples of the work's own duration: bookings that seem sound get a tenth of a core.
_PAUSE = 9
_LOOK_S, _LOOK_AT_OTHERS_S = 0.5, 5.0
# A forecast that has moved by less is not worth a write.
_NOTABLE = 0.05


class Review:
    def __init__(
        self, store: Store, registry: Registry, learner: Learner, diary: StoredDiary
    ) -> None:
        self._store = store
        self._registry = registry
        self._learner = learner
        self._diary = diary
        self.stand_down()

    def stand_down(self) -> None:
        self._seen: tuple[object, ...] = (None,)
        self._suspects: deque[str] = deque()
        self._others: deque[str] = deque()
        self._any = False
        self._resume_at = 0.0

    async def tick(self) -> float:
        bells, busy = self._store.bells, bool(self._suspects or self._others)
        load = self._store.load.beside(), len(self._diary.calendar.spans)
        now = (
            self._registry.revision,
            self._learner.position,
            bells.work.rings,
            bells.log.rings,
            load,
        )
        if now[0] != self._seen[0] or (not busy and now != self._seen):
            await self._line_up()
            self._seen = now
        while self._suspects:
            await self._review(self._suspects[0])
            self._suspects.popleft()
        if (started := time.monotonic()) >= self._resume_at:
            for _ in range(min(_AT_ONCE, len(self._others))):
                await self._review(self._others[0])
                self._others.popleft()
            self._resume_at = time.monotonic() + _PAUSE * (time.monotonic() - started)
        if self._others:
            return 0.0
        return _LOOK_S if self._any else _LOOK_AT_OTHERS_S if self._store.shared else AT_REST

    async def _line_up(self) -> None:
        """The newest booking is the first to lose its room, and the oldest to get some."""
        ids = sorted(await self._store.slices.ids(Filter(state=SliceState.SCHEDULED)), reverse=True)
        self._any = bool(ids)
        doubtful = (
            await self._store.slices.ids(Filter(state=SliceState.SCHEDULED, at_risk=True))
            if ids
            else []
        )
        spans, is_unsound = self._diary.calendar.spans, self._unsoundness()
        waiting = {*doubtful, *(id for id in ids if id not in spans)}
        hit = {id for id in ids if any(map(is_unsound, spans.get(id, ())))}
        self._suspects = deque(
            [id for id in ids if id in hit and id not in waiting] + sorted(waiting - {*doubtful})
        )
        self._others = deque(
            sorted(doubtful) + [id for id in ids if id not in hit and id not in waiting]
        )

    def _unsoundness(self) -> Callable[[Span], bool]:
        """Return a test of whether a span's provider is gone, draining, or overbooked then."""
        registry, calendar, now = self._registry, self._diary.calendar, time.time()
        held = {site: self._diary.held(site, ()) for site in registry.capacities}

        @cache
        def overbooked(id: str, site: str | None, start: float, end: float) -> bool:
            if not (capacity := registry.capacities.get(site, {}).get(id)):
                return False
            peak = calendar.timeline(id, site).peak(held[site].get(id, Load()), start, end)
            slices, mbps = spare(capacity, peak, 0)
            return slices < -1 or mbps < 0

        def is_unsound(span: Span) -> bool:
            id = span.provider
            return (
                id in registry.draining
                or id not in registry.providers
                or any(
                    overbooked(id, site, now, math.inf)
                    and overbooked(id, site, span.start, span.end)
                    for site in (None, span.site)
                )
            )

        return is_unsound

    async def _review(self, slice_id: str) -> None:
        async with self._diary.lock:
            record = await self._store.slices.load(slice_id)
            if not record or record.state is not SliceState.SCHEDULED:
                return
            try:
                booking = await self._diary.review(record)
            except StoreUnavailableError:
                raise
            except Exception as error:
                # A user's own solver may fail on one booking, and the others must be looked at.
                logs.exception("planning failed")
                booking = Booking(record.pencils or {}, 0.0, f"it cannot be planned: {error}")
            same = booking.pencils == record.pencils and bool(booking.doubt) == bool(record.doubt)
            if not same or abs(booking.forecast - record.predicted_acceptance) > _NOTABLE:
                await self._diary.pencil(record, booking)
