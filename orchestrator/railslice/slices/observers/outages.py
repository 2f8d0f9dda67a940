"""Telling everyone that a provider is down, and which slices that puts at risk."""

import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

from railslice.background import AT_REST, logged
from railslice.providers.registry import Provider, Registry
from railslice.records import News
from railslice.slices.machine.events import ProviderDown, ProviderUp
from railslice.slices.runner import Runner
from railslice.store.conditions import Outage
from railslice.store.slices import Filter
from railslice.store.store import Store
from railslice_proto.events import PROVIDER_HEALTH, ProviderNews

# A provider that answers a probe within this time was not worth alarming every owner for.
_SETTLING_S = 1.5
_LOOK_FOR_NEW_SLICES_S = 2.0


@dataclass(slots=True)
class _Marking:
    # Reservations that are known to be marked as they should be.
    done: set[str] = field(default_factory=set)
    next_at: float = 0.0


class Outages:
    """The leading replica's view of health becomes the stored one."""

    def __init__(self, store: Store, registry: Registry, runner: Runner, move: bool) -> None:
        self._runner = runner
        self._store = store
        self._registry = registry
        self._move = move
        self._stored: dict[str, Outage] | None = None
        self._marking: dict[str, _Marking] = {}
        self._clearing: set[str] = set()

    def stand_down(self) -> None:
        self._stored = None

    async def tick(self) -> float:
        if self._stored is None:
            await self._take_over()
        assert self._stored is not None
        stored = self._stored
        for id in stored.keys() - self._registry.providers.keys():
            del stored[id]
        rest_s = _LOOK_FOR_NEW_SLICES_S if stored else AT_REST
        for id, provider in list(self._registry.providers.items()):
            health = provider.gate.health
            if id in stored and not (health.down or health.proven):
                provider.gate.doubt()
            elif health.down != (id in stored):
                await self._announce(provider, stored)
            if id in stored and health.silent and health.down_for_s > _SETTLING_S:
                with logged("outage", provider=id):
                    await self._mark(id, stored[id])
            elif id in stored:
                rest_s = 0.0
        for id in sorted(self._clearing - stored.keys()):
            slices = self._store.slices
            async for records in slices.in_batches(
                await slices.ids(Filter(provider=id, at_risk=True))
            ):
                await self._runner.submit_all(records, ProviderUp(id))
            self._clearing.discard(id)
        return rest_s

    async def _take_over(self) -> None:
        conditions = await self._store.conditions.load()
        at_risk = await self._store.slices.ids(Filter(at_risk=True))
        # The last leader may have stopped halfway through clearing.
        self._clearing = set(self._registry.providers) if at_risk else set()
        self._marking = {}
        self._stored = {id: each.outage for id, each in conditions.items() if each.outage}

    async def _announce(self, provider: Provider, stored: dict[str, Outage]) -> None:
        health, now, outage = provider.gate.health, datetime.now(UTC), None
        if health.down_at:
            since = datetime.fromtimestamp(health.down_at, UTC)
            outage = Outage(since=since, cause=health.last_error or "no answer")
        data = ProviderNews(
            provider=provider.id,
            domain=provider.spec.domain,
            health="down" if outage else "up",
            reason=outage and outage.cause,
        )
        # Should this fail, it is unknown what is stored.
        self._stored = None
        news = News(PROVIDER_HEALTH, provider.id, now, None, data.model_dump())
        await self._store.conditions.set_outage(provider.id, outage, news)
        self._stored = stored
        self._marking.pop(provider.id, None)
        if outage:
            stored[provider.id] = outage
        else:
            del stored[provider.id]
            self._clearing.add(provider.id)

    async def _mark(self, provider_id: str, outage: Outage) -> None:
        marking = self._marking.setdefault(provider_id, _Marking())
        if time.monotonic() < marking.next_at:
            return
        store, down = (
            self._store,
            ProviderDown(provider_id, outage.cause, outage.since.timestamp(), self._move),
        )
        recorded = await store.reservations.at(provider_id)
        owners = (
            await store.reservations.standing(recorded.promised_ms.keys() - marking.done)
        ).owners
        async for records in store.slices.in_batches(owners.values()):
            # What is lost or being reserved there may yet come to carry a slice.
            settled = {x.reservation_id for of in records for x in of.allocations + of.unwanted}
            there = [x for x in records if any(y.provider == provider_id for y in x.allocations)]
            await self._runner.submit_all(there, down)
            marking.done |= settled & owners.keys()
        marking.next_at = time.monotonic() + _LOOK_FOR_NEW_SLICES_S
