"""Trying at one controller what Railslice's guarantees rest on."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from typing import Literal

from railslice.providers.absence import UnprovenAbsenceError
from railslice.providers.drivers.base import Accepted, Order, Pending
from railslice.providers.http import CallError
from railslice.providers.listings import Listing
from railslice.providers.turns import Lane, Priority
from railslice.records import SliceRecord
from railslice.slices.calls import order_of
from railslice.slices.errors import NotAdmittedError
from railslice.slices.machine import timing
from railslice.slices.trial import Trials, Tried
from railslice_proto import limits
from railslice_proto.checks import Guarantee, Step
from railslice_proto.errors import RailsliceError
from railslice_proto.slices import SliceChange

_Finding = tuple[Literal["holds", "broken", "unobserved"], str]

_LOOK_S = 0.25
# A fault that a release causes may take a moment to show.
_SETTLING_S = 1.0
_TIGHTER = 0.9
_BLIND: _Finding = "unobserved", "this interface has neither a listing nor a read"
_NEVER_SEEN = {
    "traffic": "only the controller's word is read: measure a slice to know what it carries",
    "failures": "nothing was broken on purpose, so it is open whether it reports a dead service",
    "capacity": "it is open whether it checks throughput: ask for more than a link has",
}


class Examination:
    def __init__(self, trials: Trials, unused_id: str) -> None:
        self._trials = trials
        self._provider, self._gate = trials.provider, trials.provider.gate
        self._unused_id = unused_id
        self._sees = self._gate.driver.can_list or self._gate.driver.can_read
        self._findings: dict[str, _Finding] = {}

    async def run(self, first: Tried) -> tuple[Step, list[Guarantee]]:
        """Return the release of the first reservation, and the findings."""
        await self._find("unknown id", self._unknown_id)
        record = first.record if first.step.result == "passed" else None
        tests = {
            "listing": self._shows,
            "repeat": self._repeat,
            "neighbour": self._neighbour,
            "change": self._change,
        }
        for name, test in tests.items():
            await self._find(name, partial(test, record) if record else None)
            record = record and await self._trials.slices.get(record.id, None)
            record = record if record and record.allocations else None
        released = await self._trials.release(first)
        await self._find("release", partial(self._is_gone, record, released) if record else None)
        await self._find(
            "impossible ask", self._impossible if released.result != "failed" else None
        )
        findings = self._findings | {name: ("unobserved", x) for name, x in _NEVER_SEEN.items()}
        return released, [Guarantee(name=n, result=r, detail=d) for n, (r, d) in findings.items()]

    async def _find(self, name: str, test: Callable[[], Awaitable[_Finding]] | None) -> None:
        try:
            finding = await test() if test else ("unobserved", "it needs an earlier step to work")
        except (CallError, RailsliceError) as error:
            finding = "unobserved", f"the try failed: {error}"
        self._findings[name] = finding

    async def _unknown_id(self) -> _Finding:
        try:
            await self._gate.try_out(self._unused_id)
        except UnprovenAbsenceError:
            return (
                "broken",
                "its 404 looks like a gateway's, so losses are noticed late: see trust_404",
            )
        return "holds", "an id that it has never seen reads as absent, in its own words"

    async def _shows(self, record: SliceRecord) -> _Finding:
        if not self._sees:
            return _BLIND
        if (took_s := await self._until(True, record)) is None:
            return (
                "broken",
                f"what it had accepted was not shown as up within {self._patience_s:g} s",
            )
        how = "listed" if self._gate.driver.can_list else "read"
        return "holds", f"a new reservation was {how} as up after {took_s:.1f} s"

    async def _repeat(self, record: SliceRecord) -> _Finding:
        if not self._gate.driver.can_find:
            return (
                "unobserved",
                "a call is never repeated here, so a lost answer is a possible leak",
            )
        order = self._order(record)
        again = replace(order, remote_id=None)
        reply = await self._gate.reserve(again, Lane(Priority.PROBE), sent=True, pending=False)
        if isinstance(reply, Accepted) and reply.remote_id not in (None, order.remote_id):
            return (
                "broken",
                "a repeated call made a second reservation: have the provider remove it",
            )
        if self._gate.driver.can_list:
            items, _ = await Listing(self._gate, self._patience_s).details()
            if sum(item.slice_id == record.id for item in items) > 1:
                return "broken", "after a repeated call, it listed the reservation twice"
        if isinstance(reply, Pending):
            return "unobserved", "it put a repeated call off"
        if not isinstance(reply, Accepted):
            return "broken", f"a repeated call did not find the reservation: {reply.reason}"
        return "holds", "a repeated call found the same reservation, and made no second one"

    async def _neighbour(self, record: SliceRecord) -> _Finding:
        claims = self._provider.claims(site := record.sla.site)
        apart = (
            x for x in self._provider.spec.sites if set(claims).isdisjoint(self._provider.claims(x))
        )
        if claims and (site := next(apart, None)) is None:
            return "unobserved", f"it has no second site, and {claims[0]} cannot be shared"
        if not await self._is_up(record):
            return ("unobserved", "the first reservation was not up") if self._sees else _BLIND
        second = await self._trials.reserve(site=site)
        released = await self._trials.release(second)
        if second.step.result != "passed" or released.result != "passed":
            step = released if second.step.result == "passed" else second.step
            return "unobserved", f"of a second reservation: {step.detail}"
        await asyncio.sleep(_SETTLING_S)
        if not await self._is_up(record):
            return "broken", "the release of one reservation took another down: see one_slice_per"
        where = f"at {site}, as {claims[0]} cannot be shared" if claims else "at the same site"
        return "holds", f"a reservation stayed up when another was released {where}"

    async def _change(self, record: SliceRecord) -> _Finding:
        if not await self._is_up(record):
            return ("unobserved", "the first reservation was not up") if self._sees else _BLIND
        slices, how = self._trials.slices, "a change"
        tighter = SliceChange(delay_ms=max(_TIGHTER * record.sla.delay_ms, limits.MIN_BUDGET_MS))
        try:
            record = await slices.change(record.id, None, tighter, self._trials.terms.wait_s)
        except NotAdmittedError:
            how = "a change that it did not take"
        if record.request():
            return "unobserved", "it had not finished a change in time"
        await asyncio.sleep(_SETTLING_S)
        if await self._until(True, record) is None:
            return "broken", f"the slice was down after {how}: see one_slice_per"
        return (
            "holds",
            f"the slice was up after {how}{' in place' * bool(record.allocations[0].circuit)}",
        )

    async def _is_gone(self, record: SliceRecord, released: Step) -> _Finding:
        if released.result != "passed":
            return "broken", released.detail
        if not self._sees:
            return _BLIND
        if await self._until(False, record) is None:
            return "broken", "it confirmed a release, and still shows the reservation"
        return "holds", "a released reservation is no longer shown"

    async def _impossible(self) -> _Finding:
        tried = await self._trials.reserve(delay_ms=limits.MIN_BUDGET_MS)
        await self._trials.release(tried)
        asked = f"a delay of {limits.MIN_BUDGET_MS:g} ms"
        if tried.step.result == "passed":
            return "broken", f"it accepted {asked}, so its acceptance does not prove the delay"
        if tried.step.result == "warning":
            return "holds", f"for {asked}, {tried.step.detail}"
        return "unobserved", f"it neither accepted nor refused {asked}: {tried.step.detail}"

    @property
    def _patience_s(self) -> float:
        """As long as an audit would wait."""
        return min(timing.UNLISTED.first_s, self._trials.terms.wait_s)

    def _order(self, record: SliceRecord) -> Order:
        return order_of(record.id, record.allocations[0], self._provider)

    async def _until(self, there: bool, record: SliceRecord) -> float | None:
        """Return how long it took to be up or to be gone, if it did in time."""
        began = time.monotonic()
        while await self._is_up(record, or_down=not there) != there:
            if time.monotonic() > began + self._patience_s:
                return None
            await asyncio.sleep(max(_LOOK_S, (time.monotonic() - began) / 4))
        return time.monotonic() - began

    async def _is_up(self, record: SliceRecord, or_down: bool = False) -> bool:
        order = self._order(record)
        if not self._gate.driver.can_list:
            return self._sees and await self._gate.holds(order)
        held = await Listing(self._gate, self._patience_s).holdings()
        is_listed = order.reservation_id in held.listed_ms
        return is_listed and (or_down or order.reservation_id not in held.down)
