"""Finding room for a slice during its window, among what is held and booked.

Declared capacities close a provider, and may refuse a request. Learnt ones only steer it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple, TypeVar

from railslice.planning import InfeasibleError, Load, Plan, Progress, Sla, Snapshot, priors
from railslice.planning.calendar import Calendar
from railslice.planning.load import Capacity, spare
from railslice.planning.snapshot import chance_within
from railslice.records import Booking, Entry

_Result = TypeVar("_Result")

# One request tries to move at most so many bookings out of its way, of the largest so many.
_MOST_MOVES, _MOST_LOOKED_AT = 12, 100
LAST_TIME = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp()


class NoRoomError(InfeasibleError):
    """Declared capacities leave a request no room. `start` and `end` are the earliest that fit."""

    def __init__(self, domain: str, start: float, end: float) -> None:
        self.domain = domain
        self.start, self.end = (
            datetime.fromtimestamp(x, UTC) if x < LAST_TIME else None for x in (start, end)
        )
        window = "no later window fits either"
        if self.start:
            until = f"to {self.end.isoformat()}" if self.end else "on"
            window = f"the earliest window that fits is from {self.start.isoformat()} {until}"
        super().__init__(f"no provider in {domain!r} that can serve it has room for it; {window}")


@dataclass(frozen=True)
class Need:
    """What one slice wants during one window."""

    slice_id: str
    sla: Sla
    start: float
    end: float
    attempts: int
    # By domain: the providers that its SLA allows, and where it is pencilled in.
    eligible: Mapping[str, frozenset[str]]
    pencils: Mapping[str, str]
    draining: frozenset[str] = frozenset()
    # Those that it does without if it can, the draining ones among them.
    avoided: frozenset[str] = frozenset()
    own: Collection[Entry] = ()
    progress: Progress | None = None

    @property
    def mbps(self) -> float:
        return self.sla.throughput_mbps or 0.0


class Room(NamedTuple):
    """The peak loads beside a need, and the providers whose declared capacity it would exceed."""

    load: Mapping[str, Load]
    site_load: Mapping[str, Load]
    full: frozenset[str]


ALL_ROOM = Room({}, {}, frozenset())


class Diary(ABC):
    """The service keeps it in a database, and the simulator in memory."""

    @property
    @abstractmethod
    def calendar(self) -> Calendar: ...

    @abstractmethod
    def held(self, site: str | None, own: Collection[Entry]) -> Mapping[str, Load]:
        """Return each provider's load now, at a site or in all, without `own`."""

    @abstractmethod
    def declared(self, site: str | None, need: Need) -> Mapping[str, Capacity]:
        """Return the capacities of the providers that declare one, at a site or in all."""

    @abstractmethod
    async def think(self, work: Callable[[Snapshot], _Result], need: Need, room: Room) -> _Result:
        """Run `work` on the newest beliefs, at the load of `room`."""

    @abstractmethod
    async def movable(self, slice_id: str) -> Need | None:
        """Return the need of a booking that has yet to start."""

    @abstractmethod
    async def move(self, need: Need, booking: Booking) -> None:
        """Pencil a booking in anew. If it has changed meanwhile, nothing happens."""

    def room(self, need: Need) -> Room:
        sites, full = [None, need.sla.site] if need.sla.site else [None], set[str]()
        with self.calendar.without(need.slice_id):
            loads = [
                self.calendar.peaks(self.held(x, need.own), x, need.start, need.end) for x in sites
            ]
            for site, load in zip(sites, loads, strict=True):
                for id, capacity in self.declared(site, need).items():
                    if min(spare(capacity, load.get(id, Load()), need.mbps)) < 0:
                        full.add(id)
        return Room(loads[0], loads[-1] if need.sla.site else {}, frozenset(full))

    async def make_room(self, need: Need) -> Room:
        """Move bookings out of the way, if the need has no good plan beside them."""
        room, tried = self.room(need), set[str]()
        while room.full and (crowded := self._in_the_way(need, room, tried)):
            plan = await self._best(need, room)
            if (chance := plan.predicted_acceptance if plan else 0) >= priors.COMFORTABLE:
                break
            emptied = (
                {x: load for x, load in each.items() if x not in crowded} for each in room[:2]
            )
            better = await self._best(need, Room(next(emptied), next(emptied), room.full - crowded))
            if not better or (1 - priors.MOST_SACRIFICED) * better.predicted_acceptance < chance:
                break
            if not (
                wanted := [x for x in better.allocations if x.provider in crowded and not x.kept]
            ):
                break
            tried.add(wanted[0].provider)
            await self._clear(need, wanted[0].domain, wanted[0].provider)
            room = self.room(need)
        return room

    async def book(self, need: Need) -> Booking:
        """Keep its pencils if they are sound, or find new ones. Raises `InfeasibleError`."""
        room, staying = self.room(need), None
        if need.pencils.keys() == need.eligible.keys():
            staying = await self._best(_pinned(replace(need, avoided=need.draining)), room)
        if staying and staying.predicted_acceptance >= priors.COMFORTABLE:
            return await self._booking(need, room, staying)
        room = await self.make_room(need)
        plan = await self._best(need, room)
        if (
            staying
            and plan
            and staying.predicted_acceptance
            >= (1 - priors.MOST_SACRIFICED) * plan.predicted_acceptance
        ):
            plan = staying
        if plan and plan.predicted_acceptance >= priors.LIKELY:
            return await self._booking(need, room, plan)
        if need.avoided and not plan:
            return await self._book_despite_wishes(need, room)
        unloaded = await self._best(need, ALL_ROOM._replace(full=room.full))
        if not unloaded or unloaded.hopeless:
            await self.refuse(need, room, unless_unlikely=bool(unloaded))
        if not unloaded:
            raise InfeasibleError("no plan was found among the providers that have room")
        booking = await self._booking(need, room, plan) if plan else Booking({}, 0.0)
        if plan and plan.predicted_acceptance >= priors.LIKELY * unloaded.predicted_acceptance:
            return booking
        weakest = min((plan or unloaded).allocations, key=lambda share: share.predicted_acceptance)
        booking.pencils.pop(weakest.domain, None)
        doubt = f"the providers in {weakest.domain!r} that can serve it seem full during its window"
        return booking._replace(doubt=doubt)

    async def _book_despite_wishes(self, need: Need, room: Room) -> Booking:
        """By its start, today's drains and outages may well be over."""
        stranded = (ids for ids in need.eligible.values() if ids <= need.avoided | room.full)
        fewer = need.avoided.difference(*stranded)
        fewer = fewer if fewer != need.avoided else frozenset()
        booking = await self.book(replace(need, avoided=fewer, draining=need.draining & fewer))
        names = ", ".join(sorted(need.draining.intersection(booking.pencils.values())))
        doubt = f"{names} is draining, and no other provider can take it" if names else None
        return booking._replace(doubt=booking.doubt or doubt)

    async def extend(self, need: Need) -> None:
        """Clear its room at the eligible providers, where it is, or raise `NoRoomError`."""
        for domain, providers in need.eligible.items():
            for provider in sorted(providers & self.room(need).full):
                await self._clear(need, domain, provider)
                if provider in self.room(need).full:
                    raise self.no_room(need, domain, need.eligible)

    async def refuse(self, need: Need, room: Room, *, unless_unlikely: bool = False) -> None:
        """Raise `NoRoomError` if a need lacks room, or the error of another term that binds."""
        free = await self.think(
            partial(_plan, replace(need, avoided=need.draining), ALL_ROOM), need, ALL_ROOM
        )
        closed = [x.domain for x in free.allocations if x.provider in room.full and not x.kept]
        if not closed or (unless_unlikely and free.predicted_acceptance < priors.LIKELY):
            return
        domain = next(
            (x for x in closed if need.eligible[x] <= room.full | need.draining), closed[0]
        )
        # The domain's other providers have room now, so it is not room that they lack.
        raise self.no_room(
            need, domain, {**need.eligible, domain: need.eligible[domain] & room.full}
        )

    def no_room(self, need: Need, domain: str, among: Mapping[str, Collection[str]]) -> NoRoomError:
        """Name the earliest window in which one of each domain's providers has room."""
        start, duration = need.start, need.end - need.start
        pools = [(x, self.held(x, need.own), self.declared(x, need)) for x in {None, need.sla.site}]

        def next_fit(id: str) -> float:
            fits = [start]
            for site, held, declared in pools:
                if id in declared:
                    left = spare(declared[id], held.get(id, Load()), need.mbps)
                    fits.append(self.calendar.timeline(id, site).next_fit(left, start, duration))
            return max(fits)

        with self.calendar.without(need.slice_id):
            while start < math.inf:
                later = max(min(map(next_fit, ids), default=math.inf) for ids in among.values())
                if later == start:
                    break
                start = later
        return NoRoomError(domain, start, start + duration)

    def _in_the_way(self, need: Need, room: Room, tried: set[str]) -> frozenset[str]:
        """Return the full providers that the need could use, and that have bookings."""
        booked = self.calendar.timelines.get(None, {})
        usable = frozenset[str]().union(*need.eligible.values()) - need.avoided - tried
        return frozenset(x for x in room.full & usable if x in booked and booked[x].rises())

    async def _clear(self, need: Need, domain: str, provider: str) -> None:
        bookings = [
            (id, span)
            for id, spans in self.calendar.spans.items()
            for span in spans
            if span.provider == provider and span.slices > 0 and id != need.slice_id
            if span.start < need.end and need.start < span.end
        ]
        bookings.sort(key=lambda each: (-each[1].throughput_mbps, each[0]))
        moves = 0
        for id, span in bookings[:_MOST_LOOKED_AT]:
            overlap = replace(need, start=max(need.start, span.start), end=min(need.end, span.end))
            if provider not in self.room(overlap).full or not (other := await self.movable(id)):
                continue
            rest = {name: x for name, x in other.pencils.items() if name != domain}
            leaving = replace(
                other, pencils=rest, avoided=other.avoided.difference(rest.values()) | {provider}
            )
            plan = await self._best(_pinned(leaving), room := self.room(other))
            if plan and plan.predicted_acceptance >= priors.COMFORTABLE:
                await self.move(other, await self._booking(other, room, plan))
            if (moves := moves + 1) == _MOST_MOVES or provider not in self.room(need).full:
                return

    async def _best(self, need: Need, room: Room) -> Plan | None:
        try:
            return await self.think(partial(_plan, need, room), need, room)
        except InfeasibleError:
            return None

    async def _booking(self, need: Need, room: Room, plan: Plan) -> Booking:
        closed = need.draining | room.full
        forecast = await self.think(
            lambda x: chance_within(x, need.sla, plan, need.attempts, closed), need, room
        )
        return Booking({share.domain: share.provider for share in plan.allocations}, forecast)


def _pinned(need: Need) -> Need:
    """Hold it to its pencils. One that its SLA no longer allows leaves it no plan."""
    others = (ids - {need.pencils[x]} for x, ids in need.eligible.items() if x in need.pencils)
    return replace(need, avoided=need.avoided.union(*others))


def _plan(need: Need, room: Room, snapshot: Snapshot) -> Plan:
    """A pencil must hold, so it takes no gamble on a low price or for the sake of others."""
    find = partial(
        snapshot.plan, need.sla, unavailable=need.avoided | room.full, progress=need.progress
    )
    plan = find(attempts_left=min(need.attempts, 2))
    return plan if plan.predicted_acceptance >= priors.COMFORTABLE else find(look_ahead=False)
