"""One step at a time: publish the feedback, wait until it is learnt, then ask for slices."""

import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

from railslice_controller.world import Holdings, Request, Scenario, World
from railslice_proto.errors import InputError, RailsliceError
from railslice_sim.compare.baselines import true_acceptance
from railslice_sim.stack.clock import Clock
from railslice_sim.stack.web import Web


@dataclass(frozen=True, slots=True)
class Played:
    step: int
    held: dict[str, Holdings]
    true_acceptance: float
    predicted_acceptance: float
    admitted: bool
    latency_s: float


class Player:
    """`prefix` is what the orchestrator puts before the scenario's provider and domain names."""

    def __init__(
        self, api: Web, clock: Clock, scenario: Scenario, seed: int, prefix: str = ""
    ) -> None:
        for state in clock.states:
            if (state["scenario"], state["seed"]) != (scenario.name, seed):
                raise InputError(
                    f"the controllers play scenario {state['scenario']!r} with seed "
                    f"{state['seed']}, not {scenario.name!r} with seed {seed}"
                )
        if scenario.demand.booked_share:
            raise InputError(
                f"{scenario.name} has bookings, which start by the clock and not by the step: "
                "use `railslice-sim compare`, or `railslice-sim up`"
            )
        self._api = api
        self._clock = clock
        self._prefix = prefix
        self.scenario = scenario
        self.world = World(scenario, seed)

    async def play(self, steps: int) -> AsyncIterator[Played]:
        """Go on from the controllers' own step. Their clocks and slices are left as they were."""
        tick_s = max(state["tick_s"] for state in self._clock.states)
        await self._clock.run(None)
        first = max(-1 if state["step"] is None else state["step"] for state in self._clock.states)
        holding: dict[str, int] = {}
        try:
            for step in range(first + 1, first + 1 + steps):
                await self._clock.enter(step)
                results = []
                for request in self.world.requests(step):
                    played, slice_id = await self._request(request)
                    if played.admitted:
                        holding[slice_id] = step + request.hold_steps
                    results.append(played)
                for slice_id in [id for id, last_step in holding.items() if last_step <= step]:
                    await self._api.call("DELETE", f"/v1/slices/{slice_id}")
                    del holding[slice_id]
                for played in results:
                    yield played
        finally:
            for slice_id in holding:
                await self._api.send("DELETE", f"/v1/slices/{slice_id}")
            if tick_s:
                await self._clock.run(tick_s)

    async def _request(self, wanted: Request) -> tuple[Played, str]:
        step, _, budget_ms, throughput_mbps, _, site, _ = wanted
        request = {
            "name": f"{self._prefix}replay-{step}",
            "delay_ms": budget_ms,
            "throughput_mbps": throughput_mbps,
            "site": site,
            "objective": self.scenario.demand.objective,
            "domains": [self._prefix + domain for domain in self.scenario.providers()],
        }
        started = time.perf_counter()
        reply = await self._api.send("POST", "/v1/slices", request)
        latency_s = time.perf_counter() - started
        if reply.status == 201:
            slice_ = reply.json()
        elif reply.status == 409 and "slice_id" in reply.json():
            slice_ = await self._api.call("GET", f"/v1/slices/{reply.json()['slice_id']}")
        elif reply.status == 409 and "domain" in reply.json():
            # Declared capacities left it no room, so nobody was asked.
            return Played(step, {}, 0.0, 0.0, False, latency_s), ""
        else:
            raise RailsliceError(f"step {step} got status {reply.status}: {reply.detail()}")
        first: Any = next(event["attempt"] for event in slice_["history"] if event["attempt"])
        asks = {a["provider"].removeprefix(self._prefix): a["delay_ms"] for a in first["answers"]}
        if strangers := asks.keys() - self.world.providers.keys():
            raise InputError(f"{min(strangers)} is not a provider of {self.scenario.name!r}")
        held = {id: Holdings(slices) for id, slices in self._clock.held().items()}
        if self.scenario.rule:
            # A rule leaves nothing to chance, so the answers are the truth.
            truth = float(all(answer["outcome"] == "accepted" for answer in first["answers"]))
        else:
            truth = true_acceptance(self.world, asks, step, throughput_mbps or 0.0, held, site)
        admitted = reply.status == 201
        played = Played(step, held, truth, first["predicted_acceptance"], admitted, latency_s)
        return played, slice_["id"]
