"""Finding the slices that have work due, and handing them to the runner. The leader does this."""

import asyncio
import math
import time

from railslice.records import SliceRecord
from railslice.slices.machine import timing
from railslice.slices.machine.events import Permit, Tick
from railslice.slices.machine.transitions import next_due
from railslice.slices.recovery.guard import Guard
from railslice.slices.runner import Runner
from railslice.store.store import Store

_BEGUN_AT_ONCE = 256
# A step of the clock is noticed within this time.
_LONGEST_REST_S = 5.0
_WHILE_HELD_BACK_S = 0.25


class Reconciler:
    def __init__(self, store: Store, runner: Runner, guard: Guard) -> None:
        self._store = store
        self._runner = runner
        self._guard = guard
        # The slices that the guard keeps waiting: the version of each, and until when at most.
        self._held_back: dict[str, tuple[int, float]] = {}
        self._permits: object = None
        # The clock less the monotonic one, at the last sweep.
        self._offset_s: float | None = None

    def stand_down(self) -> None:
        self._offset_s = None

    async def sweep(self) -> float:
        """Wait for no controller. Return how long nothing more will fall due by itself."""
        await self._follow_clock()
        if (permits := self._guard.permits()) != self._permits:
            self._permits, self._held_back = permits, {}
            self._runner.reconsider()
        due_at = await self._store.slices.first_due()
        if (left_s := math.inf if due_at is None else due_at - time.time()) > 0:
            return min(left_s, _LONGEST_REST_S)
        while await self._begin_some() == _BEGUN_AT_ONCE:
            pass
        # They stay due until their runs store something, or the guard lets them go.
        return _WHILE_HELD_BACK_S if self._held_back else 0.0

    async def _follow_clock(self) -> None:
        """Look at once at the slices whose timers were set by a clock that has since gone back."""
        now = time.time()
        offset_s = now - time.monotonic()
        if self._offset_s is None or offset_s < self._offset_s - timing.SKEW_S:
            # No lease outlives the only process that can hold one.
            lone_start = self._offset_s is None and not self._store.shared
            leased_until = now + timing.LEASE_S if lone_start else 0
            await self._store.slices.make_due(now + timing.SKEW_S, leased_until)
            self._held_back = {}
        self._offset_s = offset_s

    async def _begin_some(self) -> int:
        runner, slices, now = self._runner, self._store.slices, time.time()
        due = await slices.due(len(runner.runs) + len(self._held_back) + _BEGUN_AT_ONCE)
        new = [
            id
            for id, version in due
            if id not in runner.runs
            and not ((held := self._held_back.get(id)) and held[0] == version and now < held[1])
        ]
        records = list(filter(self._may_begin, await slices.load_all(new[:_BEGUN_AT_ONCE])))
        ends = [x for x in records if (x.ends_at() or math.inf) <= now]
        rest = [x for x in records if (x.ends_at() or math.inf) > now]
        # Ends are stored first, so that their releases are at the gates before any start is.
        stored = (runner.submit(record, Tick(Permit.NOTHING)) for record in ends)
        await asyncio.gather(*stored, return_exceptions=True)
        for record in sorted(rest, key=lambda each: not each.unwanted):
            runner.attend(record)
        return len(records)

    def _may_begin(self, record: SliceRecord) -> bool:
        permit, now = self._guard.permit(record), time.time()
        due_at = next_due(record, permit)
        due_at = math.inf if due_at is None else due_at
        if permit is Permit.ALL or due_at <= now or now + timing.SKEW_S < record.clock:
            return True
        self._held_back[record.id] = record.stored.version, due_at
        return False
