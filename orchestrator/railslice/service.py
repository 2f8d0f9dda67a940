"""One replica: its parts put together, started and stopped in order."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, closing

import aiohttp

from railslice.background import cancel, logged, repeat
from railslice.ids import ReservationIds, first_slice_id_at
from railslice.leadership import Leadership, ProviderJob
from railslice.learning.advisor import Advisor
from railslice.learning.learner import Learner
from railslice.metrics import Metrics
from railslice.providers.controllers import Controllers
from railslice.providers.http import open_session
from railslice.providers.registry import Registry
from railslice.providers.streams import Follower
from railslice.settings import Settings
from railslice.slices.admission import Admission
from railslice.slices.audit import Auditor
from railslice.slices.callbacks import Callbacks
from railslice.slices.lifecycle import Lifecycle
from railslice.slices.negotiation import Negotiator
from railslice.slices.reconciler import Reconciler
from railslice.slices.releases import Releaser
from railslice.store.store import Store
from railslice_proto.providers import ProviderSpec

KEY_LIFETIME_S = 24 * 3600


class Service:
    def __init__(
        self, settings: Settings, store: Store, session: aiohttp.ClientSession, installation: str
    ) -> None:
        self._settings = settings
        self.store = store
        self.metrics = metrics = Metrics()
        self.registry = registry = Registry(store.providers, settings.provider_hosts)
        self.learner = Learner(store, registry, metrics, settings.preset, settings.learn_interval)
        self.advisor = advisor = Advisor(self.learner, registry, settings.preset)
        slices, deadline_s = store.slices, settings.call_timeout
        ids = ReservationIds(installation)
        self._controllers = controllers = Controllers(session, registry, ids, metrics, deadline_s)
        releaser = Releaser(slices, registry, controllers)
        negotiator = Negotiator(slices, registry, controllers, advisor, releaser, metrics)
        admission = Admission(negotiator, advisor, metrics)
        self.slices = Lifecycle(
            slices, registry, advisor, admission, releaser, settings.default_attempts
        )
        self.callbacks = Callbacks(session, slices, settings.callback_hosts, deadline_s)
        self.auditor = Auditor(slices, controllers, metrics)
        self._reconciler = Reconciler(slices, admission, releaser, self.callbacks, metrics)
        jobs: list[ProviderJob] = [
            lambda provider: Follower(provider, controllers, store, self.learner.overloaded).run()
        ]
        if settings.reconcile:
            jobs.append(lambda provider: self.auditor.watch(provider, settings.audit_interval))
        self._leadership = Leadership(store, registry, jobs)
        self._probes: set[asyncio.Task[None]] = set()

    async def sync(self) -> None:
        """See what other replicas have told their clients: providers, and awaited learning."""
        if self.store.shared:
            marks = await self.store.cluster.marks()
            await self.registry.reach(marks.providers_revision)
            await self.learner.catch_up(marks.awaited_position)

    async def learn_now(self) -> None:
        """Return once every replica's next plan reflects all the feedback that is stored."""
        await self.learner.catch_up()
        if self.store.shared:
            await self.store.cluster.mark_awaited(self.learner.position)

    @asynccontextmanager
    async def running(self, listed: Mapping[str, ProviderSpec]) -> AsyncIterator[None]:
        await self.registry.reach(0)
        await self._register(listed)
        await self.learner.start()
        loops = [
            repeat("learner", self.learner.tick, min(0.1, self._settings.learn_interval)),
            repeat("leadership", self._leadership.tick, 0.05),
            repeat("replica sync", self.sync, 0.5),
            repeat("probes", self._probe, 0.25),
            repeat("purge", self._purge, 30),
        ]
        if self._settings.reconcile:
            if not self.store.shared:
                await self.store.slices.expire_leases()
            loops.append(repeat("reconciler", self._reconciler.sweep, 0.2))
        tasks = [asyncio.create_task(loop) for loop in loops]
        try:
            yield
        finally:
            await cancel([*tasks, *self._probes])
            await self._leadership.resign()
            await self._reconciler.drain()
            with logged("final checkpoint"):
                await self.learner.save()

    async def _register(self, listed: Mapping[str, ProviderSpec]) -> None:
        changed = {}
        for id, spec in listed.items():
            known = self.registry.providers.get(id)
            # A restart must not undo a drain that the file says nothing about.
            if known and "draining" not in spec.model_fields_set:
                spec = spec.model_copy(update={"draining": known.spec.draining})
            if known is None or known.spec.model_dump() != spec.model_dump():
                changed[id] = spec
        if changed:
            await self.registry.put(changed)

    async def _probe(self) -> None:
        for provider_id in self.registry.down:
            provider = self.registry.providers[provider_id]
            if provider.health.start_probe():
                task = asyncio.create_task(self._controllers.probe(provider))
                self._probes.add(task)
                task.add_done_callback(self._probes.discard)

    async def _purge(self) -> None:
        now = time.time()
        cutoff = now - self._settings.retention_days * 86_400
        bounds = (cutoff, first_slice_id_at(cutoff), now - KEY_LIFETIME_S)
        while self._leadership.leading and await self.store.slices.purge(*bounds):
            await asyncio.sleep(0.05)


@asynccontextmanager
async def open_service(
    settings: Settings, store: Store, listed: Mapping[str, ProviderSpec]
) -> AsyncIterator[Service]:
    async with open_session() as session:
        service = Service(settings, store, session, await store.cluster.installation())
        with closing(service.learner), closing(service.advisor):
            async with service.running(listed):
                yield service
