"""Giving reservations back. A reservation stays on record until its release is confirmed."""

import asyncio
import time
from collections.abc import Sequence

from railslice.providers.controllers import Controllers
from railslice.providers.registry import Registry
from railslice.slices.states import finish_release_if_done
from railslice.store.records import SliceRecord
from railslice.store.slices import SliceStore
from railslice_proto.slices import HeldAllocation

_RETRY_S = 1.0


class Releaser:
    def __init__(self, store: SliceStore, registry: Registry, controllers: Controllers) -> None:
        self._store = store
        self._registry = registry
        self._controllers = controllers

    async def release(self, reservations: Sequence[HeldAllocation]) -> list[HeldAllocation]:
        """Release all at once, and return those that may still be held."""
        released = await asyncio.gather(*map(self._release_one, reservations))
        return [held for held, done in zip(reservations, released, strict=True) if not done]

    def grace_end(self) -> float:
        """A `release_at` that keeps the reconciler away for as long as `finish` can take."""
        return time.time() + self._controllers.deadline_s + _RETRY_S

    async def finish(self, record: SliceRecord) -> None:
        """Release what the stored `record` no longer wants, and store how far that got."""
        record.unwanted = await self.release(record.unwanted)
        record.release_at = time.time() + _RETRY_S
        finish_release_if_done(record)
        await self._store.save(record)

    async def _release_one(self, held: HeldAllocation) -> bool:
        provider = self._registry.providers.get(held.provider)
        if provider is None or provider.health.down:
            return False
        return await self._controllers.release(provider, held.reservation_id)
