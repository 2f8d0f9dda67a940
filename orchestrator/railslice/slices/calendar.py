"""The diary, on the stored slices and the registered providers."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

from railslice import planning
from railslice.errors import BusyError, NotFoundError
from railslice.learning.advisor import Advisor
from railslice.learning.diary import Diary, Need, NoRoomError, Room
from railslice.planning import InfeasibleError, Load, Snapshot
from railslice.planning.calendar import Calendar
from railslice.planning.load import Capacity
from railslice.providers.registry import Registry
from railslice.records import Booking, Entry, Reservation, SliceRecord
from railslice.slices.machine import timing
from railslice.slices.machine.events import Pencilled
from railslice.store.errors import ConflictError
from railslice.store.store import Store
from railslice_proto.plans import Sla
from railslice_proto.slices import SliceState

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class _Movable(Need):
    record: SliceRecord | None = None


class StoredDiary(Diary):
    """Whoever books holds `lock` until that is stored, so that bookings see each other."""

    def __init__(
        self,
        store: Store,
        registry: Registry,
        advisor: Advisor,
        submit: Callable[[SliceRecord, Pencilled], Awaitable[None]],
    ) -> None:
        self._store = store
        self._registry = registry
        self._advisor = advisor
        self._submit = submit
        self.lock = asyncio.Lock()

    @property
    def calendar(self) -> Calendar:
        return self._store.load.calendar

    def held(self, site: str | None, own: Collection[Entry]) -> Mapping[str, Load]:
        return self._store.load.beside(own, site)

    def declared(self, site: str | None, need: Need) -> Mapping[str, Capacity]:
        """A port that is held is for `claims` to judge, so here only bookings contend for one."""
        later, timelines = need.start > time.time(), self.calendar.timelines.get(site, {})
        return self._registry.limits_at(
            site, lambda id: later or (id in timelines and timelines[id].rises())
        )

    async def think(self, work: Callable[[Snapshot], _Result], need: Need, room: Room) -> _Result:
        snapshot = await self._advisor.snapshot(room)
        return await self._advisor.run(partial(work, snapshot), self._advisor.is_quick(need.sla))

    def need(self, slice_id: str, sla: Sla, window: tuple[float, float], attempts: int) -> Need:
        """Raises `InfeasibleError` if the SLA names what is no longer there."""
        advisor, terms = self._advisor, self._advisor.translate(sla)
        eligible = {domain: advisor.eligible(sla, domain) for domain in terms.domains or ()}
        start, end = max(window[0], time.time()), window[1]
        shunned = self._registry.draining, advisor.avoided(sla)
        return Need(slice_id, terms, start, end, attempts, eligible, {}, *shunned)

    def need_of(self, record: SliceRecord) -> Need:
        sla = self._advisor.in_force(record.sla, record.pins or {})
        need = self.need(record.id, sla, record.window(), record.max_attempts)
        own: dict[str, Any] = {
            "pencils": record.pencils or {},
            "own": list(record.entries.values()),
        }
        return _Movable(**vars(need) | own, record=record)

    async def review(self, record: SliceRecord, *, insist: bool = False) -> Booking:
        """Book anew. With no plan, it is in doubt and keeps its room where it still has some.

        With `insist`, a lack of room raises `NoRoomError` instead.
        """
        lacking, domains = frozenset[str](), self._registry.domains
        try:
            lacking = self.room(need := self.need_of(record)).full
            return await self.book(need)
        except InfeasibleError as error:
            if insist and isinstance(error, NoRoomError):
                raise
            pencils = (record.pencils or {}).items()
            kept = {x: id for x, id in pencils if id in domains.get(x, ()) and id not in lacking}
            return Booking(kept, 0.0, str(error))

    async def movable(self, slice_id: str) -> Need | None:
        record = await self._store.slices.load(slice_id)
        # One that is starting may itself be waiting for a booking to move.
        if record and is_ahead(record) and not record.doubt:
            with suppress(InfeasibleError):
                return self.need_of(record)
        return None

    async def move(self, need: Need, booking: Booking) -> None:
        assert isinstance(need, _Movable)
        assert need.record is not None
        await self.pencil(need.record, booking)

    async def pencil(self, record: SliceRecord, booking: Booking) -> None:
        with suppress(ConflictError, BusyError, NotFoundError):
            await self._submit(record, Pencilled(booking, record.sla, record.window()))

    async def clear_extension(self, record: SliceRecord, end: float) -> None:
        """Make room for a later end at the providers that a slice has. Raises `NoRoomError`."""
        window, size = (record.window()[1], end), (record.sla.throughput_mbps, record.sla.site)
        pencils = [_Place(*each, *size) for each in (record.pencils or {}).items()]
        places: list[Reservation | _Place] = [*record.allocations, *record.tentative(), *pencils]
        for place in places:
            await self.extend(longer(record.id, place, window, list(record.entries.values())))


class _Place(NamedTuple):
    domain: str
    provider: str
    throughput_mbps: float | None
    site: str | None


def longer(
    slice_id: str, held: Reservation | _Place, window: tuple[float, float], own: Collection[Entry]
) -> Need:
    """The need to keep one provider's room for a further window. Its delay plays no part."""
    sla = planning.Sla(1.0, throughput_mbps=held.throughput_mbps, site=held.site)
    there = {held.domain: frozenset([held.provider])}
    return Need(slice_id, sla, max(window[0], time.time()), window[1], 1, there, {}, own=own)


def is_ahead(record: SliceRecord) -> bool:
    return record.state is SliceState.SCHEDULED and record.window()[0] > time.time() + timing.SKEW_S
