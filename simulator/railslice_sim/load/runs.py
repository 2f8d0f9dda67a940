"""The two kinds of load run, each watched for progress and for the server's memory."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from railslice_controller.world import Scenario
from railslice_sim.load.driver import Driver, Measurements, Workload
from railslice_sim.progress import progress_bar
from railslice_sim.replay.player import Player
from railslice_sim.stack.clock import Clock
from railslice_sim.stack.local import Listing, urls_of
from railslice_sim.stack.web import Web

_RESIDENT = re.compile(rb"^process_resident_memory_bytes (\S+)", re.MULTILINE)
_SAMPLE_S = 2.0


@asynccontextmanager
async def _watched(
    api: Web, measurements: Measurements, label: str, total: float, done: Callable[[], float]
) -> AsyncIterator[None]:
    async def sample() -> None:
        if resident := _RESIDENT.search((await api.send("GET", "/metrics")).body):
            elapsed_s = time.perf_counter() - measurements.started
            measurements.memory_mb.append((elapsed_s, float(resident[1]) / 1e6))
        advance(min(total, done()))

    async def watch() -> None:
        while True:
            await sample()
            await asyncio.sleep(_SAMPLE_S)

    with progress_bar(label, total) as advance:
        watcher = asyncio.create_task(watch())
        try:
            yield
        finally:
            watcher.cancel()
        await sample()


async def run_workload(api: Web, workload: Workload) -> Measurements:
    driver = Driver(api, workload)
    measurements = driver.measurements

    def elapsed_s() -> float:
        return time.perf_counter() - measurements.started

    try:
        async with _watched(api, measurements, "Seconds of load", workload.seconds, elapsed_s):
            await driver.run()
    finally:
        await driver.clean_up()
    return measurements


async def run_scenarios(
    api: Web, scenario: Scenario, worlds: Sequence[tuple[int, Listing]]
) -> tuple[Measurements, float]:
    """Play each seed's world at once, in domains of its own. Also return their mean score."""
    registered, players, scores = [], [], []
    try:
        for seed, listing in worlds:
            prefix = f"world{seed}."
            for id, entry in listing.items():
                spec = {**entry, "domain": prefix + entry["domain"]}
                await api.call("PUT", f"/v1/providers/{prefix}{id}", spec)
                registered.append(prefix + id)
            clock = await Clock.find(api, urls_of(listing), prefix)
            players.append(Player(api, clock, scenario, seed, prefix))
        measurements = Measurements()

        async def play(player: Player) -> None:
            async for step in player.play(scenario.steps):
                measurements.record(201 if step.admitted else 409, step.latency_s)
                scores.append(step.true_acceptance)

        total = scenario.steps * len(players)
        async with _watched(api, measurements, "Steps", total, lambda: len(scores)):
            await asyncio.gather(*map(play, players))
    finally:
        for id in registered:
            await api.send("DELETE", f"/v1/providers/{id}?force=true")
    return measurements, sum(scores) / len(scores)
