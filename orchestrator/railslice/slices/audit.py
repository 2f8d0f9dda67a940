"""Comparing what a controller holds with what is on record, and acting on the difference."""

import asyncio
import random
from collections.abc import Collection
from contextlib import suppress

from railslice import logs
from railslice.background import logged
from railslice.errors import BusyError
from railslice.metrics import Metrics
from railslice.providers.controllers import Controllers
from railslice.providers.http import CallError
from railslice.providers.registry import Provider
from railslice.slices.states import finish_release_if_done, lose
from railslice.store.errors import ConflictError
from railslice.store.records import SliceRecord
from railslice.store.slices import SliceStore

_AT_ONCE = 64
_SECOND_LOOK_S = 2.0
_WRITE_OFF_TRIES = 50
_WRITE_OFF_PAUSE_S = 0.1


class Auditor:
    def __init__(self, store: SliceStore, controllers: Controllers, metrics: Metrics) -> None:
        self._store = store
        self._controllers = controllers
        self._metrics = metrics

    async def watch(self, provider: Provider, interval_s: float) -> None:
        # A random start spreads the providers' audits over the interval.
        await asyncio.sleep(random.uniform(0, interval_s))
        suspects: set[str] = set()
        while True:
            with logged("audit"):
                suspects = await self._audit(provider, suspects)
            await asyncio.sleep(min(interval_s, _SECOND_LOOK_S) if suspects else interval_s)

    async def abandon(self, provider_id: str) -> None:
        """Write off all that a provider holds, without asking it. Its slices get healed."""
        for _ in range(_WRITE_OFF_TRIES):
            owners = await self._store.owners(await self._store.reservation_ids(provider_id))
            if not owners:
                return
            done = await asyncio.gather(
                *(self._write_off(slice_id, provider_id) for slice_id in set(owners.values()))
            )
            if not all(done):
                await asyncio.sleep(_WRITE_OFF_PAUSE_S)
        raise BusyError(f"some slices of {provider_id} are still being reserved or changed")

    async def _write_off(self, slice_id: str, provider_id: str) -> bool:
        record = await self._store.load(slice_id)
        if record is None or record.leased_until is not None:
            return False
        ids = {held.reservation_id for held in record.allocations if held.provider == provider_id}
        lose(record, ids, f"{provider_id} was removed by force")
        record.unwanted = [held for held in record.unwanted if held.provider != provider_id]
        finish_release_if_done(record)
        with suppress(ConflictError):
            await self._store.save(record)
            return True
        return False

    async def _audit(self, provider: Provider, suspects: set[str]) -> set[str]:
        """Take the allocations that the last audit missed, and return those that this one does."""
        try:
            recorded = await self._store.reservation_ids(provider.id)
            odd = await self._controllers.holdings(provider)
            odd ^= recorded
            await self._release_strays(provider, odd - recorded)
            suspects = await self._mark_lost(provider, odd & recorded, suspects)
        except CallError as error:
            self._metrics.audit_failures.labels(provider.id).inc()
            if provider.audit_error != str(error):
                logs.warning("audit failed", provider=provider.id, cause=str(error))
            provider.audit_error = str(error)
        else:
            provider.audit_error = None
        return suspects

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

    async def _mark_lost(
        self, provider: Provider, unlisted: set[str], suspects: set[str]
    ) -> set[str]:
        records = await self._slices_of(unlisted)
        missing = unlisted & {held.reservation_id for each in records for held in each.allocations}
        if not missing:
            return missing
        # These were accepted by now, so a listing made from here on has to show them.
        missing -= await self._controllers.holdings(provider)
        # Pages that shift as others are released can skip an item twice running.
        gone, reason = missing & suspects, f"{provider.id} no longer holds its reservation"
        lost = [each for each in records if each.leased_until is None and lose(each, gone, reason)]
        saves = await asyncio.gather(*map(self._store.save, lost), return_exceptions=True)
        if count := saves.count(None):
            self._metrics.repairs.labels("lost").inc(count)
            logs.warning("reservations lost", provider=provider.id, count=count)
        return missing

    async def _slices_of(self, reservation_ids: Collection[str]) -> list[SliceRecord]:
        slice_ids = set((await self._store.owners(reservation_ids)).values())
        records = await asyncio.gather(*map(self._store.load, slice_ids))
        return [record for record in records if record]
