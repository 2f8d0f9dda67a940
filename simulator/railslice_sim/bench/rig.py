"""A warmed-up stack to measure on, and what a part of the benchmark is given."""

import asyncio
import random
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import yaml

from railslice_controller.world import load_scenario
from railslice_proto.errors import RailsliceError
from railslice_sim.load.driver import Driver, Measurements, Workload
from railslice_sim.stack.clock import Clock
from railslice_sim.stack.local import Listing, Stack
from railslice_sim.stack.process import ServerProcess
from railslice_sim.stack.web import Web

CLIENTS = 32

# None stands for something that never happened.
Figures = dict[str, float | None]


@dataclass
class Rig:
    api: Web
    orchestrator: ServerProcess
    controllers: ServerProcess
    listing: Listing
    clock: Clock
    budget_ms: float

    @classmethod
    async def start(
        cls,
        stack: Stack,
        web: Web,
        scenario: str,
        db: str | None = None,
        *flags: str,
        python: Path | None = None,
    ) -> "Rig":
        """The clock is stopped: Railslice learns from its own outcomes, with its defaults."""
        controllers, listing = stack.controllers(scenario, seed=0)
        # This loop may be carrying its connections to the database.
        start = partial(stack.orchestrator, listing, *flags, db=db, python=python)
        orchestrator = await asyncio.to_thread(start)
        api = web.at(orchestrator.url)
        clock = await Clock.warm_up(api, listing, tick_s=None)
        return cls(
            api, orchestrator, controllers, listing, clock, load_scenario(scenario).budget_ms
        )

    async def next_listing(self, provider_id: str) -> None:
        """Just after a listing is the worst moment for a fault: it goes unseen for an interval."""

        async def listings() -> object:
            state = await self.api.at(self.controllers.url).call("GET", "/sim/state")
            return state["providers"][provider_id]["calls"].get("GET")

        before = await listings()
        async with asyncio.timeout(90):
            while await listings() == before:
                await asyncio.sleep(0.1)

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
        most_requests: int = Workload.most_requests,
    ) -> Measurements:
        """Create slices, each with a budget of its own, so that no plan comes from the cache."""
        budgets = [(0.85 * self.budget_ms, 1.3 * self.budget_ms)]
        workload = Workload(
            seconds, budgets, (), clients, rate, most_requests, random.getrandbits(32)
        )
        before_s = self.orchestrator.cpu_s()
        measurements = await Driver(self.api, workload).run()
        measurements.cpu_s = self.orchestrator.cpu_s() - before_s
        if errors := measurements.errors():
            raise RailsliceError(f"the measurement is void: there were errors, by status: {errors}")
        return measurements


@dataclass(frozen=True)
class Bench:
    stack: Stack
    web: Web
    seconds: float
    rounds: int
    stored: int
    soak_seconds: float
    backlog: int | None
    write_ms: float
    call_rate: float
    beside: Path | None

    async def rig(self, scenario: str = "paper", db: str | None = None) -> Rig:
        return await Rig.start(self.stack, self.web, scenario, db)

    def sized(self, domains: int, providers: int) -> str:
        """The paper's world at another size, as a scenario file."""
        name = {3: "paper", 10: "domains-10"}[domains]
        fields = load_scenario(name).model_dump(mode="json", exclude_defaults=True)
        path = self.stack.folder / f"{domains}x{providers}.yaml"
        path.write_text(yaml.safe_dump(fields | {"providers_per_domain": providers}))
        return str(path)

    async def in_turns(
        self, rigs: Mapping[str, Rig], measure: Callable[[Rig], Awaitable[Measurements]]
    ) -> dict[str, list[Measurements]]:
        """Measure each rig once a round, while the others are paused."""
        taken: dict[str, list[Measurements]] = {name: [] for name in rigs}
        for _ in range(self.rounds):
            for name, rig in rigs.items():
                with ExitStack() as others:
                    for other in rigs.values():
                        if other is not rig:
                            others.enter_context(other.paused())
                    taken[name].append(await measure(rig))
        return taken


def medians(
    taken: Mapping[str, list[Measurements]], figure: Callable[[Measurements], float]
) -> dict[str, float]:
    return {name: median(map(figure, rounds)) for name, rounds in taken.items()}


def answers_per_s(measurements: Measurements) -> float:
    """Refusals count too: a relay cannot retry, and should not lose by that."""
    return len(measurements.latencies_s) / measurements.seconds


def cpu_ms_per_answer(measurements: Measurements) -> float:
    return 1000 * measurements.cpu_s / len(measurements.latencies_s)
