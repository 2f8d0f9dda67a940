"""How the methods book: Railslice with its own diary, and the oracles first come, first served.

A step counts as a second. In a world with bookings, every request says when it ends.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from railslice.learning.diary import Diary, Need, Room
from railslice.planning import InfeasibleError, Load, Planner, Progress, Sla, Snapshot
from railslice.planning.calendar import Calendar, Span
from railslice.planning.load import capacity
from railslice.records import Booking, Entry
from railslice_controller.world import NOTHING, Holdings, Request, World
from railslice_sim.compare.methods import Baseline

_Result = TypeVar("_Result")

_STEPS_PER_REVIEW = 10


def name_of(request: Request) -> str:
    return f"{request.step - request.lead_steps}/{request.number}"


def _window(request: Request) -> range:
    return range(request.step, request.step + request.hold_steps + 1)


class Desk(Diary):
    """What an orchestrator knows of its own slices, and of what providers declare."""

    def __init__(
        self, planner: Planner, terms: Mapping[str, Mapping[str, Any]], knows_ends: bool
    ) -> None:
        self._planner, self._terms, self._knows_ends = planner, terms, knows_ends
        self._calendar, self._eligible = Calendar(), dict[str, frozenset[str]]()
        for id, domain in planner.providers.items():
            planner.add_provider(id, domain, **terms[id])
            self._eligible[domain] = self._eligible.get(domain, frozenset()) | {id}
        self._held: dict[str | None, dict[str, Load]] = defaultdict(dict)
        self._ending: dict[int, list[tuple[Need, Collection[str]]]] = defaultdict(list)
        self._booked: dict[str, Need] = {}
        self._declared: dict[str | None, Mapping[str, tuple[float, float]]] = {}
        self._loop = asyncio.Runner()

    def close(self) -> None:
        self._loop.close()

    @property
    def calendar(self) -> Calendar:
        return self._calendar

    def held(self, site: str | None, own: Collection[Entry] = ()) -> Mapping[str, Load]:
        return self._held[site]

    def declared(self, site: str | None, need: Need) -> Mapping[str, tuple[float, float]]:
        if site not in self._declared:
            given = (
                (id, x.get("sites", {}).get(site) if site else x) for id, x in self._terms.items()
            )
            self._declared[site] = {id: capacity(terms) for id, terms in given if terms}
        return self._declared[site]

    async def think(self, work: Callable[[Snapshot], _Result], need: Need, room: Room) -> _Result:
        return work(self._planner.snapshot().at(room.load, room.site_load))

    async def movable(self, slice_id: str) -> Need | None:
        return self._booked.get(slice_id)

    async def move(self, need: Need, booking: Booking) -> None:
        self._booked[need.slice_id] = replace(need, pencils=booking.pencils)
        self._put(need, booking.pencils.values(), need.start, need.end, 1)

    def need(self, request: Request, sla: Sla, attempts: int) -> Need:
        window = _window(request)
        return Need(name_of(request), sla, window.start, window.stop, attempts, self._eligible, {})

    def confirm(self, need: Need) -> float | None:
        """Return the booking's forecast, or None if it is refused."""
        try:
            booking = self._loop.run(self.book(need))
        except InfeasibleError:
            return None
        self._loop.run(self.move(need, booking))
        return booking.forecast

    def enter(self, step: int) -> None:
        for need, providers in self._ending.pop(step, ()):
            self._count(need, providers, -1)
            self._put(need, (), 0, 0, 0)
        self._booked = {id: need for id, need in self._booked.items() if need.start > step}
        for id in [] if step % _STEPS_PER_REVIEW else list(self._booked)[::-1]:
            self.confirm(self._booked[id])

    def room_now(self, need: Need, progress: Progress | None) -> Room:
        if not self._booked:
            return self.room(need)
        return self._loop.run(self.make_room(replace(need, progress=progress)))

    def settle(self, need: Need, providers: Collection[str]) -> None:
        self._count(need, providers, 1)
        self._ending[int(need.end)].append((need, providers))
        self._put(need, providers if self._knows_ends else (), need.end, float("inf"), -1)

    def _put(self, need: Need, ids: Collection[str], start: float, end: float, sign: int) -> None:
        site, mbps = need.sla.site, need.sla.throughput_mbps or 0.0
        self._calendar.put(need.slice_id, tuple(Span(x, site, start, end, sign, mbps) for x in ids))

    def _count(self, need: Need, providers: Collection[str], sign: int) -> None:
        for held in (self._held[site] for site in {None, need.sla.site}):
            for id in providers:
                slices, mbps = held.get(id, Load())
                held[id] = Load(slices + sign, mbps + sign * (need.sla.throughput_mbps or 0.0))


class FirstComeFirstServed:
    """A baseline that plans each request when it is made, for the peak load of its window.

    It never moves a booking, and does not use Railslice's calendar, so that it is a yardstick.
    """

    def __init__(self, method: Baseline, world: World) -> None:
        self._method, self._world = method, world
        self._loads: dict[str, dict[int, Holdings]] = {id: {} for id in world.providers}
        self._asks: dict[str, dict[str, float]] = {}

    def asks(self, request: Request) -> dict[str, float]:
        if (name := name_of(request)) not in self._asks:
            peaks = {
                id: _peak([x.get(step, NOTHING) for step in _window(request)])
                for id, x in self._loads.items()
            }
            self._asks[name] = self._method.asks(self._world, request, peaks)
            for id in self._asks[name]:
                truth, loads = self._world.providers[id].at(request.site), self._loads[id]
                circuit = truth.circuit(request.step, request.throughput_mbps or 0.0, peaks[id])
                loads.update({x: loads.get(x, NOTHING).plus(circuit) for x in _window(request)})
        return self._asks[name]


def _peak(loads: list[Holdings]) -> Holdings:
    links = {link for load in loads for link in load.link_mbps}
    return Holdings(
        max(load.slices for load in loads),
        max(load.throughput_mbps for load in loads),
        {link: max(load.link_mbps.get(link, 0.0) for load in loads) for link in links},
    )
