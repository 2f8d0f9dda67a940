"""Work that one replica does for all: following the streams, auditing and purging.

The lead is a lease in the database. It only avoids doing the work twice; each job is safe to
run on two replicas at once.
"""

import asyncio
import time
import uuid
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any

from railslice import logs
from railslice.background import cancel
from railslice.providers.registry import Provider, Registry
from railslice.store.errors import StoreUnavailableError
from railslice.store.store import Store

ProviderJob = Callable[[Provider], Coroutine[Any, Any, None]]

_LEASE_S = 5.0
_RENEWAL_S = 1.0


class Leadership:
    def __init__(self, store: Store, registry: Registry, jobs: Sequence[ProviderJob]) -> None:
        self._store = store
        self._registry = registry
        self._jobs = jobs
        self._replica = uuid.uuid4().hex
        self._renew_at = 0.0
        self._revision = -1
        self._tasks: dict[Provider, list[asyncio.Task[None]]] = {}
        self.leading = not store.shared

    async def tick(self) -> None:
        """Keep the jobs running for each provider while this replica leads, and only then."""
        if self._store.shared and time.monotonic() >= self._renew_at:
            self._renew_at = time.monotonic() + _RENEWAL_S
            leading = await self._store.cluster.lead(self._replica, _LEASE_S)
            if leading != self.leading:
                logs.info("took the lead" if leading else "lost the lead")
                self.leading, self._revision = leading, -1
        if self._revision != self._registry.revision:
            self._revision = self._registry.revision
            await self._run_for(set(self._registry.providers.values()) if self.leading else set())

    async def resign(self) -> None:
        await self._run_for(set())
        if self._store.shared and self.leading:
            with suppress(StoreUnavailableError):
                await self._store.cluster.lead(self._replica, 0)

    async def _run_for(self, providers: set[Provider]) -> None:
        gone = self._tasks.keys() - providers
        await cancel([task for provider in gone for task in self._tasks.pop(provider)])
        for provider in providers - self._tasks.keys():
            self._tasks[provider] = [asyncio.create_task(job(provider)) for job in self._jobs]
