"""Draining the feedback log in rounds, and publishing what was learnt as snapshots.

The planner belongs to one thread. Requests only ever read a snapshot.
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from railslice import logs
from railslice.background import AT_REST, Strain
from railslice.learning.cooldown import Cooldown
from railslice.learning.method import Method, saved
from railslice.metrics import Metrics
from railslice.planning import Snapshot
from railslice.providers.registry import Registry
from railslice.providers.setup import declared_terms
from railslice.store.feedback import Checkpoint, Run
from railslice.store.observations import Delivered, Observation
from railslice.store.providers import Roster
from railslice.store.store import Store
from railslice_proto.errors import InputError
from railslice_proto.providers import ProviderSpec

_Result = TypeVar("_Result")

MAX_LAG = 500_000
OBSERVATIONS_KEPT = 1_000_000
_LARGEST_ROUND = 60_000
_RECENT_PER_PROVIDER = 40
_RECENT_SCANNED = 5000
_ROUNDS_PER_CHECKPOINT = 10
_IDLE_BEFORE_CHECKPOINT_S = 2.0
# Pauses in multiples of the work's own duration: unasked, learning takes at most a tenth of a core.
_PAUSE_PER_ROUND = 9
_PAUSE_PER_CHECKPOINT = 50


class Learner:
    def __init__(
        self, store: Store, registry: Registry, metrics: Metrics, method: Method, interval_s: float
    ) -> None:
        self._store = store
        self._registry = registry
        self._metrics = metrics
        self._method = method
        self._interval_s = interval_s
        self._thread = ThreadPoolExecutor(1, "learner")
        self._round_lock = asyncio.Lock()
        self._planner = method.planner()
        self._snapshot = self._planner.snapshot()
        self._specs: dict[str, ProviderSpec] = {}
        self._since: dict[str, int] = {}
        self._revision = -1
        # While it is not 0, what is read at once is learnt in rounds of this many observations.
        self._round_size = 0
        self._round_cpu_s = 0.0
        self._round_ended = 0.0
        self._unsaved_rounds = 0
        self._next_checkpoint = 0.0
        self._delivery_position = 0
        self._deliveries_due = 0.0
        self.position = 0
        self.lag = 0
        self.cooldown = Cooldown(store.load.at)
        # Requests read these while the learner's thread replaces them, so they never change.
        self.recent: dict[str, tuple[Observation, ...]] = {}
        # The largest throughput that each provider has accepted, if it ever has. It is not told
        # from `recent`, which a run of asks that are too tight would fill with refusals.
        self.accepting: dict[str, float] = {}
        self.heard_at: dict[str, float] = {}

    async def start(self) -> None:
        """Resume from the checkpoint, and learn what was stored after it."""
        await self._in_thread(self._method.warm_up)
        checkpoint = await self._store.feedback.checkpoint(self._method.checkpoint_name)
        if checkpoint and checkpoint.planner:
            try:
                self._planner = await self._in_thread(self._method.planner, checkpoint.planner)
                self.position = checkpoint.position
                self._delivery_position = checkpoint.delivery_position
            except InputError as error:
                logs.warning("unreadable checkpoint: learning from the log", cause=str(error))
        await self.snapshot()
        tail = await self._store.feedback.read(self.position - _RECENT_SCANNED, _RECENT_SCANNED)
        self._remember(self._known([run for run in tail if run.position <= self.position]))
        if not self.position and (rounds := self._method.rounds_for_a_history):
            stored = min(await self._store.feedback.newest_position(), OBSERVATIONS_KEPT)
            self._round_size = math.ceil(stored / rounds)
        await self.catch_up()
        self._round_size = 0

    def close(self) -> None:
        self._thread.shutdown()

    @property
    def published(self) -> Snapshot:
        """The newest beliefs, which may lack a provider that has only just been registered."""
        return self._snapshot

    def overloaded(self) -> bool:
        return self.lag > MAX_LAG

    async def snapshot(self) -> Snapshot:
        """Return the newest beliefs about the providers that are registered now."""
        while self._revision < self._registry.revision:
            await self._in_thread(self._adopt, self._registry.roster())
        return self._snapshot

    async def catch_up(self, position: int | None = None) -> None:
        """Learn at least up to `position`, by default all that is stored now."""
        if position is None:
            await self._catch_up_on_deliveries()
            position = await self._store.feedback.newest_position()
        while self.position < position:
            async with self._round_lock:
                if self.position < position:
                    await self._round()

    async def tick(self) -> float | None:
        """Let new feedback gather for an interval, then learn it; save the result now and then."""
        if has_read := time.monotonic() >= self._deliveries_due:
            await self._catch_up_on_deliveries()
        learnt = self.position
        newest = await self._store.feedback.newest_position()
        self.lag = max(0, newest - learnt)
        if self.lag:
            if not self.overloaded():
                await self._pause()
            # If a client asked for a round meanwhile, this does nothing: its steps stay whole.
            await self.catch_up(newest)
        now = time.monotonic()
        idle = not self.lag and now > self._round_ended + _IDLE_BEFORE_CHECKPOINT_S
        if (idle or self._unsaved_rounds >= _ROUNDS_PER_CHECKPOINT) and now > self._next_checkpoint:
            await self.save()
        if self.lag or not has_read:
            return None if self.lag else self._deliveries_due - now
        return _IDLE_BEFORE_CHECKPOINT_S if self._unsaved_rounds else AT_REST

    async def _pause(self) -> None:
        pause_s = max(self._interval_s, _PAUSE_PER_ROUND * self._round_cpu_s)
        strain = Strain()
        await asyncio.sleep(pause_s)
        if strain.is_high():
            # Learning then gets half as much. The cooldown heeds refusals meanwhile.
            await asyncio.sleep(max(0, (2 * _PAUSE_PER_ROUND + 1) * self._round_cpu_s - pause_s))

    async def save(self) -> None:
        if not self._unsaved_rounds:
            return
        started = time.monotonic()
        checkpoint, rounds = await self._in_thread(
            lambda: (
                Checkpoint(self.position, saved(self._planner), self._delivery_position),
                self._unsaved_rounds,
            )
        )
        name = self._method.checkpoint_name
        await self._store.feedback.save_checkpoint(name, checkpoint, OBSERVATIONS_KEPT)
        self._unsaved_rounds -= rounds
        self._next_checkpoint = started + _PAUSE_PER_CHECKPOINT * (time.monotonic() - started)

    async def _round(self) -> None:
        started = time.monotonic()
        runs = await self._store.feedback.read(self.position, _LARGEST_ROUND)
        await self._know_all_providers()
        with self._metrics.learning_rounds.time():
            await self._in_thread(self._learn, runs)
        self.cooldown.forget(started)
        self._round_ended = time.monotonic()

    async def _catch_up_on_deliveries(self) -> None:
        async with self._round_lock:
            while (news := await self._store.deliveries.read(self._delivery_position))[1]:
                await self._know_all_providers()
                await self._in_thread(self._learn_deliveries, *news)
        self._deliveries_due = time.monotonic() + self._interval_s

    async def _know_all_providers(self) -> None:
        """Called after reading a log, so that all in it are known, whoever registered them."""
        await self._registry.reach((await self._store.cluster.marks()).providers_revision)
        await self.snapshot()

    async def _in_thread(self, work: Callable[..., _Result], *arguments: object) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    def _adopt(self, roster: Roster) -> None:
        revision, specs, since = roster
        if revision <= self._revision:
            return
        for id, domain in list(self._planner.providers.items()):
            if id not in specs or specs[id].domain != domain or self._is_successor(id, since[id]):
                self._planner.remove_provider(id)
                self.recent.pop(id, None)
                self.accepting.pop(id, None)
                self.heard_at.pop(id, None)
        for id, spec in specs.items():
            if spec is not self._specs.get(id) or since[id] != self._since[id]:
                terms = declared_terms(spec)
                self._planner.add_provider(id, spec.domain, **terms)
        self._snapshot = self._planner.snapshot()
        self._specs, self._since, self._revision = specs, since, revision

    def _is_successor(self, id: str, since: int) -> bool:
        """Say whether the id was registered anew after all that the planner has learnt of it."""
        return since != self._since.get(id) and since >= self.position

    def _learn(self, runs: list[Run]) -> None:
        started = time.thread_time()
        if observations := self._known(runs):
            size = self._round_size or len(observations)
            for part in (observations[n : n + size] for n in range(0, len(observations), size)):
                providers, delays, accepted, throughputs, sites, *_ = zip(*part, strict=True)
                load, there = [x.load() for x in part], [x.site_load() for x in part]
                self._planner.observe_many(
                    providers,
                    delays,
                    accepted,
                    throughputs,
                    load=load,
                    sites=sites,
                    site_load=there,
                )
                self._planner.learn()
            self._snapshot = self._planner.snapshot()
            self._remember(observations)
            self._metrics.learnt.inc(len(observations))
        self.position = runs[-1].position
        self._unsaved_rounds += 1
        self._round_cpu_s = time.thread_time() - started

    def _learn_deliveries(self, position: int, deliveries: list[Delivered]) -> None:
        for each in deliveries:
            if each.position >= self._since.get(each.provider, math.inf):
                self._planner.observe_delivery(each.provider, each.promised_ms, each.delivered_ms)
        self._planner.learn()
        self._snapshot = self._planner.snapshot()
        self._delivery_position = position
        self._unsaved_rounds += 1

    def _known(self, runs: list[Run]) -> list[Observation]:
        since = self._since
        return [
            each
            for run in runs
            for each in run.observations
            if run.position > since.get(each.provider, run.position)
        ]

    def _remember(self, observations: list[Observation]) -> None:
        now, news = time.time(), defaultdict[str, list[Observation]](list)
        for each in observations:
            news[each.provider].append(each)
            self.heard_at[each.provider] = each.answered_at or now
            if each.accepted and each.throughput_mbps > self.accepting.get(each.provider, -1):
                self.accepting[each.provider] = each.throughput_mbps
        for id, seen in news.items():
            self.recent[id] = (*self.recent.get(id, ()), *seen)[-_RECENT_PER_PROVIDER:]
