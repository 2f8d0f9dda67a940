"""Sending slice requests, closed-loop or at a fixed rate, and deleting what they made."""

import asyncio
import random
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from railslice_sim.stack.web import Web

MAX_OUTSTANDING = 2000
_CLEANERS = 16
_CLEANUP_TRIES = 5

Span = tuple[float, float]


@dataclass(frozen=True)
class Workload:
    """With a `rate`, requests are sent on a schedule; otherwise `clients` send back to back.

    Budgets and holding times are drawn from a random one of their spans. With no holding times,
    slices are held until the end.
    """

    seconds: float
    budgets_ms: Sequence[Span]
    holds_s: Sequence[Span] = ()
    clients: int = 32
    rate: float | None = None
    most_requests: int = 10_000_000
    seed: int = 0


@dataclass
class Measurements:
    started: float = field(default_factory=time.perf_counter)
    seconds: float = 0.0
    # The server's, where its process is at hand.
    cpu_s: float = 0.0
    ended_at_s: list[float] = field(default_factory=list)
    latencies_s: list[float] = field(default_factory=list)
    statuses: Counter[str] = field(default_factory=Counter)
    memory_mb: list[tuple[float, float]] = field(default_factory=list)
    undeleted: int = 0

    def record(self, status: int, latency_s: float) -> None:
        self.statuses[str(status or "no answer")] += 1
        self.latencies_s.append(latency_s)
        self.seconds = time.perf_counter() - self.started
        self.ended_at_s.append(self.seconds)

    def slices_per_s(self) -> float:
        """Admitted slices only."""
        return self.statuses["201"] / self.seconds if self.seconds else 0.0

    def latency_ms(self, percentile: float) -> float:
        return float(np.percentile(self.latencies_s or [0], percentile)) * 1000

    def errors(self) -> dict[str, int]:
        """A refusal is an answer, not an error, and so is a slice that is still pending."""
        answers = ("201", "202", "409")
        return {status: n for status, n in self.statuses.items() if status not in answers}


class Driver:
    def __init__(self, api: Web, workload: Workload) -> None:
        self._api = api
        self._workload = workload
        self._dice = random.Random(workload.seed)
        self._name = f"load-{uuid.uuid4().hex[:12]}"
        self._made: set[str] = set()
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._unanswered = 0
        self.sent = 0
        self.measurements = Measurements()

    async def run(self) -> Measurements:
        workload = self._workload
        self.measurements.started = time.perf_counter()
        end = self.measurements.started + workload.seconds

        def more() -> bool:
            return time.perf_counter() < end and self.sent < workload.most_requests

        if workload.rate:
            await self._on_schedule(workload.rate, more)
        else:
            await asyncio.gather(*(self._back_to_back(more) for _ in range(workload.clients)))
        await self._settle()
        return self.measurements

    async def clean_up(self) -> None:
        """Delete every slice of this run, also one whose answer never came."""
        await self._settle()
        if self._unanswered:
            listed = await self._api.items("/v1/slices", q=self._name, limit=1000)
            self._made |= {
                each["id"] for each in listed if each["state"] in ("reserving", "active")
            }

        async def clean(ids: list[str]) -> None:
            while ids:
                await self._delete(ids.pop())

        for _ in range(_CLEANUP_TRIES):
            ids = list(self._made)
            await asyncio.gather(*(clean(ids) for _ in range(_CLEANERS)))
        self.measurements.undeleted = len(self._made)

    async def _settle(self) -> None:
        while self._tasks or self._timers:
            while self._timers:
                self._timers.popitem()[1].cancel()
            await asyncio.gather(*self._tasks)
            await asyncio.sleep(0)

    async def _back_to_back(self, more: Callable[[], bool]) -> None:
        while more():
            self.sent += 1
            await self._create(time.perf_counter())

    async def _on_schedule(self, rate: float, more: Callable[[], bool]) -> None:
        while more():
            due = self.measurements.started + self.sent / rate
            if (wait_s := due - time.perf_counter()) > 0:
                await asyncio.sleep(min(wait_s, 0.1))
                continue
            self.sent += 1
            if len(self._tasks) < MAX_OUTSTANDING:
                # Latency counts from when it was due, so a slow server cannot hide its queue.
                self._track(asyncio.create_task(self._create(due)))
            else:
                self.measurements.statuses["not sent"] += 1
            await asyncio.sleep(0)

    async def _create(self, due: float) -> None:
        request = {"delay_ms": self._draw(self._workload.budgets_ms), "name": self._name}
        self._unanswered += 1
        reply = await self._api.send("POST", "/v1/slices", request)
        self._unanswered -= reply.status != 0
        self.measurements.record(reply.status, time.perf_counter() - due)
        if reply.status == 0:
            # A refused connection returns at once; do not spin on it.
            await asyncio.sleep(0.1)
        if reply.status in (201, 202):
            self._made.add(slice_id := reply.json()["id"])
            if self._workload.holds_s:
                self._timers[slice_id] = asyncio.get_running_loop().call_later(
                    self._draw(self._workload.holds_s), self._expire, slice_id
                )

    def _expire(self, slice_id: str) -> None:
        del self._timers[slice_id]
        # Beyond the bound, the final clean-up deletes it.
        if len(self._tasks) < MAX_OUTSTANDING:
            self._track(asyncio.create_task(self._delete(slice_id)))

    async def _delete(self, slice_id: str) -> None:
        if (await self._api.send("DELETE", f"/v1/slices/{slice_id}")).status in (202, 204):
            self._made.discard(slice_id)

    def _track(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _draw(self, spans: Sequence[Span]) -> float:
        return self._dice.uniform(*self._dice.choice(spans))
