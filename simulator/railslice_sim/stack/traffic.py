"""Light, varied traffic, so that a local stack has something to show."""

import asyncio
import itertools
import random
from datetime import UTC, datetime, timedelta

from railslice_sim.stack.web import Web

_USES = ("factory", "stadium", "harbour", "clinic", "metro", "drones", "broadcast", "grid")


async def make_traffic(api: Web, budget_ms: float, per_second: float, seed: int) -> None:
    """Run until cancelled. Each slice has an end time, so none is left for good."""
    dice = random.Random(seed)
    for number in itertools.count(1):
        end = datetime.now(UTC) + timedelta(seconds=dice.uniform(20, 90))
        request = {
            "name": f"{dice.choice(_USES)}-{number}",
            "delay_ms": float(f"{budget_ms * dice.uniform(0.62, 1.2):.2g}"),
            "end_time": end.isoformat(),
        }
        await api.send("POST", "/v1/slices", request)
        await asyncio.sleep(dice.expovariate(per_second))
