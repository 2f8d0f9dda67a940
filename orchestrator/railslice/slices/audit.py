"""Comparing what a controller holds with what is on record, and acting on the difference."""

import asyncio
import random
from collections.abc import Collection
from contextlib import suppress

from railslice import logs
from railslice.background import repeat
from railslice.metrics import Metrics
from railslice.providers.controllers import Controllers
from railslice.providers.http import CallError
from railslice.providers.registry import Provider
from railslice.slices.states import finish_release_if_done, lose
from railslice.store.errors import ConflictError
from railslice.store.records import SliceRecord
from railslice.store.slices import SliceStore

_AT_ONCE = 64


class Auditor:
    def __init__(self, store: SliceStore, controllers: Controllers, metrics: Metrics) -> None:
        self._store = store
        self._controllers = controllers
        self._metrics = metrics

    async def watch(self, provider: Provider, interval_s: float) -> None:
        # A random start spreads the providers' audits over the interval.
        await asyncio.sleep(random.uniform(0, interval_s))
        await repeat("audit", lambda: self._audit(provider), interval_s)

    async def abandon(self, provider_id: str) -> None:
        """Write off all that a provider holds, without asking it. Its slices get healed."""
        ids = await self._store.reservation_ids(provider_id)
        for record in await self._slices_of(ids):
            if record.leased_until is not None:
                continue
            lose(record, ids, f"{provider_id} was removed by force")
            record.unwanted = [held for held in record.unwanted if held.provider != provider_id]
            finish_release_if_done(record)
            with suppress(ConflictError):
                await self._store.save(record)

    async def _audit(self, provider: Provider) -> None:
        try:
            recorded = await self._store.reservation_ids(provider.id)
            held = await self._controllers.holdings(provider)
            await self._release_strays(provider, held - recorded)
            await self._mark_lost(provider, recorded - held)
        except CallError as error:
            self._metrics.audit_failures.labels(provider.id).inc()
            if provider.audit_error != str(error):
                logs.warning("audit failed", provider=provider.id, cause=str(error))
            provider.audit_error = str(error)
        else:
            provider.audit_error = None

    async def _release_strays(self, provider: Provider, unrecorded: set[str]) -> None:
        ours = {id for id in unrecorded if self._controllers.ids.is_ours(id)}
        # Intents are stored before they are sent: what is unknown even after the listing is stray.
        strays = sorted(ours - (await self._store.owners(ours)).keys())
        if strays:
            # Most were released in the ordinary way while the listing was on its way.
            strays = sorted((await self._controllers.holdings(provider)).intersection(strays))
        for start in range(0, len(strays), _AT_ONCE):
            batch = strays[start : start + _AT_ONCE]
            done = await asyncio.gather(*(self._controllers.release(provider, id) for id in batch))
            self._metrics.repairs.labels("stray").inc(sum(done))
            logs.warning("stray reservations released", provider=provider.id, count=sum(done))

    async def _mark_lost(self, provider: Provider, missing: set[str]) -> None:
        records = [
            record
            for record in await self._slices_of(missing)
            if record.leased_until is None
            and any(held.reservation_id in missing for held in record.allocations)
        ]
        if not records:
            return
        # These were accepted by now, so a listing made from here on has to show them.
        missing -= await self._controllers.holdings(provider)
        reason = f"{provider.id} no longer holds its reservation"
        lost = [record for record in records if lose(record, missing, reason)]
        saves = await asyncio.gather(*map(self._store.save, lost), return_exceptions=True)
        if count := saves.count(None):
            self._metrics.repairs.labels("lost").inc(count)
            logs.warning("reservations lost", provider=provider.id, count=count)

    async def _slices_of(self, reservation_ids: Collection[str]) -> list[SliceRecord]:
        slice_ids = set((await self._store.owners(reservation_ids)).values())
        records = await asyncio.gather(*map(self._store.load, slice_ids))
        return [record for record in records if record]
