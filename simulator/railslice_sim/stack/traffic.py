"""The scenario's own demand, so that a local stack has something to show."""

import asyncio
import itertools
import random
from datetime import UTC, datetime, timedelta

from railslice_controller.world import World
from railslice_proto import limits
from railslice_sim.stack.web import Web

_USES = ("factory", "stadium", "harbour", "clinic", "metro", "drones", "broadcast", "grid")
_LONGEST_HOLD_S = 86_400


async def make_traffic(api: Web, world: World, per_second: float) -> None:
    """Run until cancelled. Each slice has an end time, so none is left for good.

    `per_second` sets the pace of arrivals and holding times alike, so the load is the scenario's.
    """
    scenario, dice, numbers = world.scenario, random.Random(world.seed), itertools.count(1)
    step_s, clock = scenario.demand.per_step / per_second, asyncio.get_running_loop().time
    due = clock()

    async def pause(seconds: float) -> None:
        """A request's own time counts, but time that was lost is not made up in a burst."""
        nonlocal due
        due = max(due + seconds, clock())
        await asyncio.sleep(due - clock())

    for step in itertools.count():
        requests = world.requests(step)
        for wanted in requests:
            budget_ms, held_s = float(f"{wanted.budget_ms:.3g}"), wanted.hold_steps * step_s
            if not scenario.rule:
                # Such a world has one budget, and may hold nothing. That would show little.
                budget_ms = float(f"{budget_ms * dice.uniform(0.62, 1.2):.2g}")
                held_s = held_s or dice.uniform(20, 90)
            start = datetime.now(UTC) + timedelta(seconds=wanted.lead_steps * step_s)
            end = start + timedelta(seconds=min(max(held_s, 1), _LONGEST_HOLD_S))
            request = {
                "name": f"{dice.choice(_USES)}-{next(numbers)}",
                "delay_ms": min(max(budget_ms, limits.MIN_BUDGET_MS), limits.MAX_DELAY_MS),
                "throughput_mbps": wanted.throughput_mbps
                and float(f"{wanted.throughput_mbps:.3g}"),
                "site": wanted.site,
                "objective": "cheapest" if scenario.demand.objective == "cheapest" else None,
                "start_time": start.isoformat() if wanted.lead_steps else None,
                "end_time": end.isoformat(),
            }
            await api.send("POST", "/v1/slices", request)
            await pause(dice.expovariate(len(requests) / step_s))
        if not requests:
            await pause(step_s)
