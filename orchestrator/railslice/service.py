"""One replica: its parts put together, started and stopped in order."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, closing
from functools import partial

import aiohttp

from railslice.background import AT_REST, Step, Tasks, cancel, logged, repeat
from railslice.events import Events
from railslice.ids import ReservationIds, first_slice_id_at
from railslice.leadership import Leadership, ProviderJob
from railslice.learning.advisor import Advisor
from railslice.learning.learner import Learner
from railslice.learning.method import Method
from railslice.metrics import Metrics
from railslice.planning.load import Capacity
from railslice.providers.claims import Claims
from railslice.providers.http import open_session
from railslice.providers.registry import Registry
from railslice.providers.streams import Follower
from railslice.settings import Settings
from railslice.slices.calendar import StoredDiary
from railslice.slices.callbacks import Callbacks
from railslice.slices.lifecycle import Lifecycle
from railslice.slices.observers.audit import Auditor
from railslice.slices.observers.bookings import Review
from railslice.slices.observers.deliveries import Monitor
from railslice.slices.observers.evacuation import Evacuations
from railslice.slices.observers.outages import Outages
from railslice.slices.planning import Planning
from railslice.slices.reconciler import Reconciler
from railslice.slices.recovery.guard import Guard
from railslice.slices.recovery.settling import Recovery
from railslice.slices.runner import Runner
from railslice.store.room import Limits
from railslice.store.store import Store
from railslice_proto.providers import ProviderSpec

KEY_LIFETIME_S = 24 * 3600
EVENTS_KEPT_S = 7 * 86_400
_RETIRED_IDS_KEPT_S = 30 * 86_400
# At shutdown, work in the background gets this long. The rest is taken up at the next start.
_GRACE_S = 2.0
_PULSE_S, _SYNC_S = 0.2, 5.0


class Service:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        session: aiohttp.ClientSession,
        installation: str,
        quotas: Mapping[str, Capacity],
    ) -> None:
        self._settings = settings
        self.store = store
        self.method = method = Method(settings)
        self.metrics = metrics = Metrics()
        metrics.method.labels(method.preset, method.risk_model or "", method.solver or "").set(1)
        self.registry = registry = Registry(
            store.providers, settings, session, metrics, store.bells.providers.ring
        )
        self.learner = Learner(store, registry, metrics, method, settings.learn_interval)
        claims = Claims(store.slices, registry)
        self.advisor = advisor = Advisor(self.learner, registry, store.load, claims, method)
        attempts, most = method.max_attempts, settings.max_in_flight
        self._ids = ids = ReservationIds(installation)
        self.callbacks = Callbacks(session, settings.callback_hosts, settings.call_timeout)
        self.guard = guard = Guard(store, settings.reconcile)
        self.diary = diary = StoredDiary(
            store, registry, advisor, lambda *x: self.runner.submit(*x)
        )
        planning = Planning(registry, advisor, diary, ids, most)
        limits = Limits(
            lambda site, booked: registry.limits_at(site, lambda _: booked),
            lambda: bool(registry.capacities or registry.exclusive),
            quotas,
        )
        self.runner = runner = Runner(
            store, registry, advisor, planning, self.callbacks, metrics, guard.permit, limits
        )
        self.slices = Lifecycle(
            store, registry, advisor, diary, runner, guard, method, metrics, quotas, most
        )
        self.recovery = Recovery(store, registry, ids, guard, runner, attempts)
        self._reconciler = Reconciler(store, runner, guard)
        self.events = Events(store.events, installation)
        self.evacuations = Evacuations(store, registry, planning, runner, guard)
        self._outages = Outages(store, registry, runner, settings.auto_move)
        self._monitor = Monitor(store, runner)
        self._review = Review(store, registry, self.learner, diary)
        jobs: list[ProviderJob] = [
            lambda provider: Follower(provider, ids, store, self.learner.overloaded).run()
        ]
        if settings.reconcile:
            jobs.append(
                Auditor(store, registry, claims, ids, runner, guard, self._monitor, metrics).watch
            )
        self._leadership = Leadership(store, registry, jobs)
        self._probes = Tasks()
        self._sync_at = 0.0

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
        await self.recovery.notice_restore()
        bells, learning_s = self.store.bells, min(0.1, self._settings.learn_interval)
        loops = [
            repeat("learner", self.learner.tick, learning_s, bells.feedback),
            repeat("leadership", self._leadership.tick, 0.05, bells.providers),
            repeat("replica sync", self._stay_in_sync, _PULSE_S, bells.work),
            repeat("probes", self._probe, 0.25, bells.providers),
            repeat("events", self.events.tick, 0.1, bells.log),
            repeat("purge", self._purge, 60, bells.work),
        ]
        if self._settings.reconcile:
            led, reconciler, outages, monitor = (
                self._led,
                self._reconciler,
                self._outages,
                self._monitor,
            )
            loops += [
                repeat("reconciler", led(reconciler.sweep, reconciler.stand_down), 0.1, bells.work),
                repeat("evacuations", led(self.evacuations.tick), 0.2, bells.work),
                repeat("outages", led(outages.tick, outages.stand_down), 0.25, bells.providers),
                repeat("monitor", led(monitor.tick, monitor.stand_down), 0.25, bells.samples),
                repeat(
                    "bookings", led(self._review.tick, self._review.stand_down), 0.25, bells.work
                ),
            ]
        tasks = [asyncio.create_task(loop) for loop in loops]
        try:
            yield
        finally:
            self.events.close()
            await cancel(tasks)
            await asyncio.gather(self._probes.stop(), self.runner.tasks.stop(_GRACE_S))
            await self._leadership.resign()
            with logged("final checkpoint"):
                await self.learner.save()

    def _led(self, step: Step, otherwise: Callable[[], None] = lambda: None) -> Step:
        async def step_if_leading() -> float | None:
            if self._leadership.leading:
                return await step()
            otherwise()
            return AT_REST

        return step_if_leading

    async def _stay_in_sync(self) -> float | None:
        shared = self.store.shared
        if not shared or await self.store.pulse.take() or time.monotonic() >= self._sync_at:
            self._sync_at = 0.0
            await self.sync()
            self._sync_at = time.monotonic() + _SYNC_S
        return None if shared else AT_REST

    async def _probe(self) -> float:
        gates = [provider.gate for provider in self.registry.providers.values()]
        for gate in gates:
            if gate.health.start_probe():
                self._probes.start(gate.probe(self._ids.probe))
        return min([AT_REST, *(gate.health.probe_in_s for gate in gates)])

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
    settings: Settings,
    store: Store,
    listed: Mapping[str, ProviderSpec],
    quotas: Mapping[str, Capacity],
) -> AsyncIterator[Service]:
    async with open_session() as session:
        service = Service(settings, store, session, await store.cluster.installation(), quotas)
        with closing(service.learner), closing(service.advisor):
            async with service.running(listed):
                yield service
