"""One replica: its parts put together, started and stopped in order."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, closing
from functools import partial

import aiohttp

from railslice.background import Tasks, cancel, logged, repeat
from railslice.events import Events
from railslice.ids import ReservationIds, first_slice_id_at
from railslice.leadership import Leadership, ProviderJob
from railslice.learning.advisor import Advisor
from railslice.learning.learner import Learner
from railslice.learning.method import Method
from railslice.metrics import Metrics
from railslice.providers.http import open_session
from railslice.providers.registry import Registry
from railslice.providers.streams import Follower
from railslice.settings import Settings
from railslice.slices.admission import Admission
from railslice.slices.audit import Auditor
from railslice.slices.callbacks import Callbacks
from railslice.slices.evacuation import Evacuations
from railslice.slices.guard import Guard
from railslice.slices.lifecycle import Lifecycle
from railslice.slices.monitor import Monitor
from railslice.slices.negotiation import Negotiator
from railslice.slices.outages import Outages
from railslice.slices.reconciler import Reconciler
from railslice.slices.recovery import Recovery
from railslice.slices.releases import Releaser
from railslice.slices.requests import Requests
from railslice.store.store import Store
from railslice_proto.providers import ProviderSpec

KEY_LIFETIME_S = 24 * 3600
EVENTS_KEPT_S = 7 * 86_400
_RETIRED_IDS_KEPT_S = 30 * 86_400
# At shutdown, work in the background gets this long. The rest is taken up at the next start.
_GRACE_S = 2.0


class Service:
    def __init__(
        self, settings: Settings, store: Store, session: aiohttp.ClientSession, installation: str
    ) -> None:
        self._settings = settings
        self.store = store
        self.method = method = Method(settings)
        self.metrics = metrics = Metrics()
        metrics.method.labels(method.preset, method.risk_model or "", method.solver or "").set(1)
        self.registry = registry = Registry(store.providers, settings, session, metrics)
        self.learner = Learner(store, registry, metrics, method, settings.learn_interval)
        self.advisor = advisor = Advisor(self.learner, registry, store.load, method)
        slices, most = store.slices, settings.max_in_flight
        self._ids = ids = ReservationIds(installation)
        releaser = Releaser(slices, registry)
        negotiator = Negotiator(slices, store.load, registry, ids, advisor, releaser, metrics, most)
        admission = Admission(negotiator, releaser, registry, advisor, metrics)
        self.requests = requests = Requests(slices, admission, releaser, most)
        self.slices = Lifecycle(slices, registry, advisor, admission, requests, method.max_attempts)
        self.callbacks = Callbacks(session, slices, settings.callback_hosts, settings.call_timeout)
        self.guard = guard = Guard(store.cluster)
        self.recovery = Recovery(store, registry, ids, guard, method.max_attempts)
        self._reconciler = Reconciler(
            slices, admission, releaser, self.callbacks, guard, metrics, alone=not store.shared
        )
        self.events = Events(store.events, installation)
        self.evacuations = Evacuations(store, registry, advisor, guard)
        self._outages = Outages(store, registry, settings.auto_move)
        self._monitor = Monitor(store)
        jobs: list[ProviderJob] = [
            lambda provider: Follower(provider, ids, store, self.learner.overloaded).run()
        ]
        if settings.reconcile:
            jobs.append(
                Auditor(store, registry, ids, admission, guard, self._monitor, metrics).watch
            )
        self._leadership = Leadership(store, registry, jobs)
        self._probes = Tasks()

    async def sync(self) -> None:
        """See what other replicas have told their clients: providers, awaited learning, load."""
        if self.store.shared:
            marks = await self.store.cluster.marks()
            await self.registry.reach(marks.providers_revision)
            await self.learner.catch_up(marks.awaited_position)
            if marks.recovery_since != self.guard.stopped_at:
                await self.guard.refresh()
        await self.store.load.recount(urgent=self.learner.published.heeds_load)

    async def down(self) -> dict[str, str]:
        """Return why each provider is down, by this replica's own calls or by the leader's."""
        healths = {id: self.registry.providers[id].gate.health for id in self.registry.down}
        own = {id: each.last_error or "no answer" for id, each in healths.items() if each.down}
        return {
            id: each.cause for id, each in (await self.store.conditions.outages()).items()
        } | own

    async def learn_now(self) -> None:
        """Return once every replica's next plan reflects all the feedback that is stored."""
        await self.learner.catch_up()
        if self.store.shared:
            await self.store.cluster.mark_awaited(self.learner.position)

    @asynccontextmanager
    async def running(self, listed: Mapping[str, ProviderSpec]) -> AsyncIterator[None]:
        await self.registry.reach(0)
        await self.registry.put_listed(listed)
        await self.guard.refresh()
        self.guard.look_first(self.registry.providers)
        await self.store.load.recount()
        await self.learner.start()
        loops = [
            repeat("learner", self.learner.tick, min(0.1, self._settings.learn_interval)),
            repeat("leadership", self._leadership.tick, 0.05),
            repeat("replica sync", self.sync, 0.5),
            repeat("providers", self._tend_providers, 0.25),
            repeat("events", self.events.tick, 0.1),
            repeat("purge", self._purge, 30),
        ]
        if self._settings.reconcile:
            if not self.store.shared:
                await self.store.slices.expire_leases()
            outages, monitor = self._outages, self._monitor
            loops += [
                self._as_leader("reconciler", self._reconciler.sweep, 0.1),
                self._as_leader("evacuations", self.evacuations.tick, 0.2),
                self._as_leader("outages", outages.tick, 0.25, outages.stand_down),
                self._as_leader("monitor", monitor.tick, 0.25, monitor.stand_down),
            ]
        tasks = [asyncio.create_task(loop) for loop in loops]
        try:
            yield
        finally:
            self.events.close()
            await cancel(tasks)
            await asyncio.gather(
                self._probes.stop(),
                self._reconciler.tasks.stop(_GRACE_S),
                self.requests.tasks.stop(_GRACE_S),
            )
            await self._leadership.resign()
            with logged("final checkpoint"):
                await self.learner.save()

    async def _as_leader(
        self,
        job: str,
        step: Callable[[], Awaitable[None]],
        pause_s: float,
        otherwise: Callable[[], None] = lambda: None,
    ) -> None:
        async def step_if_leading() -> None:
            if self._leadership.leading:
                await step()
            else:
                otherwise()

        await repeat(job, step_if_leading, pause_s)

    async def _tend_providers(self) -> None:
        for provider in self.registry.providers.values():
            provider.backlog.wake()
            if provider.gate.health.start_probe():
                self._probes.start(provider.gate.probe(self._ids.probe))

    async def _purge(self) -> None:
        now, store = time.time(), self.store
        cutoff = now - self._settings.retention_days * 86_400
        # A stray whose id has been forgotten would look like the sign of a restore.
        retired = min(cutoff, now - _RETIRED_IDS_KEPT_S)
        for purge in (
            partial(store.slices.purge, cutoff, first_slice_id_at(cutoff), now - KEY_LIFETIME_S),
            partial(store.reservations.purge, retired, self._ids.first_at(retired)),
            partial(store.events.purge, now - EVENTS_KEPT_S),
        ):
            while self._leadership.leading and await purge():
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
