"""A warmed-up stack to measure on."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from railslice_controller.world import load_scenario
from railslice_proto.errors import RailsliceError
from railslice_sim.load.driver import Driver, Measurements, Workload
from railslice_sim.stack.clock import Clock
from railslice_sim.stack.local import Listing, Stack
from railslice_sim.stack.process import ServerProcess
from railslice_sim.stack.web import Web

CLIENTS = 32


@dataclass
class Rig:
    api: Web
    orchestrator: ServerProcess
    controllers: ServerProcess
    listing: Listing
    clock: Clock
    budget_ms: float

    @classmethod
    async def start(cls, stack: Stack, web: Web, scenario: str, db: str | None = None) -> "Rig":
        """The clock is stopped: Railslice learns from its own outcomes, with its defaults."""
        controllers, listing = stack.controllers(scenario, seed=0)
        orchestrator = stack.orchestrator(listing, db=db)
        api = web.at(orchestrator.url)
        clock = await Clock.warm_up(api, listing, tick_s=None)
        return cls(
            api, orchestrator, controllers, listing, clock, load_scenario(scenario).budget_ms
        )

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep this stack's background work out of another stack's measurement."""
        self.orchestrator.usage.suspend()
        try:
            yield
        finally:
            self.orchestrator.usage.resume()

    async def load(
        self,
        seconds: float,
        clients: int = CLIENTS,
        rate: float | None = None,
        api: Web | None = None,
        most_requests: int = Workload.most_requests,
    ) -> Measurements:
        """Create slices, each with a budget of its own, so that no plan comes from the cache."""
        budgets = [(0.85 * self.budget_ms, 1.3 * self.budget_ms)]
        workload = Workload(
            seconds, budgets, (), clients, rate, most_requests, random.getrandbits(32)
        )
        measurements = await Driver(api or self.api, workload).run()
        if errors := measurements.errors():
            raise RailsliceError(f"the measurement is void: there were errors, by status: {errors}")
        return measurements


def answers_per_s(measurements: Measurements) -> float:
    """Refusals count too: a relay cannot retry, and should not lose by that."""
    return len(measurements.latencies_s) / measurements.seconds
