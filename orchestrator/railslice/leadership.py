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
from railslice.background import AT_REST, cancel
from railslice.providers.registry import Provider, Registry
from railslice.store.cluster import LEAD_S
from railslice.store.errors import StoreUnavailableError
from railslice.store.store import Store

ProviderJob = Callable[[Provider], Coroutine[Any, Any, None]]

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

    async def tick(self) -> float:
        """Keep the jobs running for each provider while this replica leads, and only then."""
        if self._store.shared and time.monotonic() >= self._renew_at:
            self._renew_at = time.monotonic() + _RENEWAL_S
            leading = await self._store.cluster.lead(self._replica, LEAD_S)
            if leading != self.leading:
                logs.info("took the lead" if leading else "lost the lead")
                self.leading, self._revision = leading, -1
                for bell in self._store.bells:
                    bell.ring()
        if self._revision != self._registry.revision:
            self._revision = self._registry.revision
            await self._run_for(list(self._registry.providers.values()) if self.leading else [])
        return self._renew_at - time.monotonic() if self._store.shared else AT_REST

    async def resign(self) -> None:
        await self._run_for([])
        if self._store.shared and self.leading:
            with suppress(StoreUnavailableError):
                await self._store.cluster.lead(self._replica, 0)

    async def _run_for(self, providers: list[Provider]) -> None:
        staying = set(providers)
        gone = [provider for provider in self._tasks if provider not in staying]
        await cancel([task for provider in gone for task in self._tasks.pop(provider)])
        for provider in providers:
            if provider not in self._tasks:
                self._tasks[provider] = [asyncio.create_task(job(provider)) for job in self._jobs]
