"""Moving all slices off a provider, make-before-break.

An evacuation only marks slices, a few at a time. The machine moves them, through the gates of
the providers that take them. Both the marks and the progress are stored, so any leader goes on.
"""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

from railslice import logs
from railslice.background import AT_REST
from railslice.errors import NotFoundError, WrongStateError
from railslice.providers.registry import Registry
from railslice.records import Reservation, SliceRecord
from railslice.slices.machine.events import Evict, NoPlan, Planned
from railslice.slices.machine.negotiation import obstacle, rehearsal
from railslice.slices.planning import Planning
from railslice.slices.recovery.guard import Guard
from railslice.slices.runner import Runner
from railslice.store.slices import Filter
from railslice.store.store import Store
from railslice_proto.evacuations import Evacuation, Stuck

_MARKED_AT_ONCE = 128
# Within this time every replica has heard of the drain, and has stored what it planned before.
_SETTLING_S = 2.0
_HOPELESS = 0.05


@dataclass(slots=True)
class _Watch:
    """What the leader remembers of one evacuation."""

    since: float = field(default_factory=lambda: time.monotonic())
    # The slices that have left the provider, although it has yet to release them.
    gone: set[str] = field(default_factory=set)


class Evacuations:
    def __init__(
        self, store: Store, registry: Registry, planning: Planning, runner: Runner, guard: Guard
    ) -> None:
        self._store = store
        self._registry = registry
        self._planning = planning
        self._runner = runner
        self._guard = guard
        self._watches: dict[tuple[str, datetime], _Watch] = {}

    async def latest(self, provider_id: str) -> Evacuation:
        self._registry.get(provider_id)
        condition = (await self._store.conditions.load(provider_id)).get(provider_id)
        if not (condition and condition.evacuation):
            raise NotFoundError(f"{provider_id} has never been evacuated")
        return condition.evacuation

    async def begin(self, provider_id: str) -> Evacuation:
        """Drain the provider and start moving its slices, unless that is under way."""
        if self._guard.stopped_at is not None:
            raise WrongStateError("automatic work is stopped: run `railslice recover` first")
        await self._registry.patch(provider_id, {"draining": True})
        total = sum(
            [bool(_there(record, provider_id)) async for record in self._slices(provider_id)]
        )
        evacuation = _new(provider_id, total)
        if await self._store.conditions.begin_evacuation(evacuation):
            self._store.bells.work.ring()
            logs.info("evacuation begun", provider=provider_id, slices=total)
            return evacuation
        return await self.latest(provider_id)

    async def cancel(self, provider_id: str) -> Evacuation:
        """Mark no more slices. The provider stays drained."""
        evacuation = await self.latest(provider_id)
        if evacuation.state == "running":
            await self._end(evacuation, cancelled=True)
        return await self.latest(provider_id)

    async def rehearse(self, provider_id: str) -> Evacuation:
        """Plan each move by itself, as things stand. Nobody is asked, so any may yet be refused."""
        self._registry.get(provider_id)
        result, destinations = _new(provider_id, 0), Counter[str]()
        async for record in self._slices(provider_id):
            if held := next((x for x in record.allocations if x.provider == provider_id), None):
                result.total += 1
                destination, cause = await self._destination(record, held)
                if destination:
                    destinations[destination] += 1
                else:
                    result.stuck.append(_stuck(record, cause))
                await asyncio.sleep(0)
        result.state, result.moved = "planned", destinations.total()
        result.destinations = dict(destinations.most_common())
        return result

    async def _slices(self, provider_id: str) -> AsyncIterator[SliceRecord]:
        slices = self._store.slices
        async for records in slices.in_batches(await slices.ids(Filter(provider=provider_id))):
            for record in records:
                yield record

    async def _destination(self, record: SliceRecord, held: Reservation) -> tuple[str | None, str]:
        """Return the provider that would be asked to take it, or else why there is none."""
        cause = "no other provider is likely to accept it"
        for plan in rehearsal(record, held):
            result = await self._planning.plan(plan, None)
            if isinstance(result, Planned) and result.predicted_acceptance >= _HOPELESS:
                return next(x.provider for x in result.reservations if x.domain == held.domain), ""
            if isinstance(result, NoPlan) and not plan.negotiation.resplit:
                cause = obstacle(result)
        return None, cause

    async def tick(self) -> float | None:
        running = {(x.provider, x.started_at): x for x in await self._store.conditions.evacuating()}
        self._watches = {key: self._watches.get(key) or _Watch() for key in running}
        for key, evacuation in running.items():
            await self._advance(evacuation, self._watches[key])
        return None if running else AT_REST

    async def _advance(self, evacuation: Evacuation, watch: _Watch) -> None:
        id, slices, before = (
            evacuation.provider,
            self._store.slices,
            evacuation.model_copy(deep=True),
        )
        if id not in self._registry.draining:
            # The registry may only be behind the replica that began this.
            await self._registry.reach((await self._store.cluster.marks()).providers_revision)
            if id not in self._registry.draining:
                await self._end(evacuation, cancelled=True)
                return
        evict, there = (
            Evict(id, evacuation.started_at.timestamp()),
            set(await slices.ids(Filter(provider=id))),
        )
        evacuation.stuck = [each for each in evacuation.stuck if each.slice_id in there]
        left = there - watch.gone - {each.slice_id for each in evacuation.stuck}
        unmarked = []
        for record in await slices.load_all(sorted(left)[:_MARKED_AT_ONCE]):
            if not (held := _there(record, id)):
                if not self._is_releasing(record, id):
                    watch.gone.add(record.id)
                    left.remove(record.id)
            elif any(each.evacuation != evict.evacuation for each in held):
                unmarked.append(record)
            elif cause := next((each.obstacle for each in held if each.obstacle), None):
                evacuation.stuck.append(_stuck(record, cause))
                left.remove(record.id)
        await self._runner.submit_all(unmarked, evict)
        evacuation.unreleased = sorted(there & watch.gone)
        # `left` can include slices that had gone before it began, and only await their release.
        evacuation.total = max(evacuation.total, len(evacuation.stuck))
        evacuation.remaining = min(len(left), evacuation.total - len(evacuation.stuck))
        evacuation.moved = evacuation.total - evacuation.remaining - len(evacuation.stuck)
        if not left and (time.monotonic() >= watch.since + _SETTLING_S or not self._store.shared):
            await self._end(evacuation, cancelled=False)
        elif evacuation != before:
            await self._store.conditions.update_evacuation(evacuation)

    def _is_releasing(self, record: SliceRecord, provider_id: str) -> bool:
        """Whether a release is worth waiting for. One that cannot be made now goes on by itself."""
        left = [held for held in record.unwanted if held.provider == provider_id]
        working = provider_id not in self._registry.down
        return working and any(not held.failed_releases for held in left)

    async def _end(self, evacuation: Evacuation, cancelled: bool) -> None:
        evacuation.state = "cancelled" if cancelled else "finished"
        evacuation.ended_at = datetime.now(UTC)
        if await self._store.conditions.update_evacuation(evacuation):
            counts = {"moved": evacuation.moved, "stuck": len(evacuation.stuck)}
            logs.info(f"evacuation {evacuation.state}", provider=evacuation.provider, **counts)


def _new(provider_id: str, total: int) -> Evacuation:
    return Evacuation(
        provider=provider_id,
        state="running",
        started_at=datetime.now(UTC),
        total=total,
        moved=0,
        remaining=total,
    )


def _stuck(record: SliceRecord, reason: str) -> Stuck:
    return Stuck(slice_id=record.id, name=record.name, reason=reason)


def _there(record: SliceRecord, provider_id: str) -> list[Reservation]:
    return [held for held in record.in_use() if held.provider == provider_id]
