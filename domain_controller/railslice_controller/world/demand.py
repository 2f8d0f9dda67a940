"""The requests that reach the orchestrator in each step."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from railslice_controller.world.scenario import Cells, Demand
from railslice_controller.world.streams import Stream, generator
from railslice_proto import limits


class Request(NamedTuple):
    """The step's request with this `number`. If admitted, it stays for `hold_steps` more.

    A booking is made `lead_steps` before it starts.
    """

    step: int
    number: int
    budget_ms: float
    throughput_mbps: float | None
    hold_steps: int
    site: str | None = None
    lead_steps: int = 0


def draw_requests(
    demand: Demand,
    cells: Cells | None,
    floors_at: Callable[[str | None], Sequence[Sequence[float]]],
    seed: int,
    step: int,
) -> list[Request]:
    """Draw a step's tight and loose requests, given each domain's idle floors, rising."""
    rng = generator(seed, "", Stream.REQUESTS, step)
    count = demand.per_step
    if demand.day_steps:
        count = rng.poisson(
            count * (1 - demand.day_swing * math.cos(math.tau * step / demand.day_steps))
        )
    requests = []
    for number in range(count):
        site = None
        if cells:
            busiest = rng.random() < cells.busiest_share
            site = cells.names[0 if busiest else rng.integers(1, len(cells.names))]
        floors_ms = floors_at(site)
        if rng.random() < demand.tight_share:
            floor_ms = sum(floors[:2][-1] for floors in floors_ms)
            slack, mbps = demand.tight_slack, demand.tight_mbps
        else:
            floor_ms = sum(floors[-1] for floors in floors_ms)
            slack, mbps = demand.loose_slack, demand.loose_mbps
        budget_ms = min(
            max(floor_ms * rng.uniform(*slack), limits.MIN_BUDGET_MS), limits.MAX_DELAY_MS
        )
        throughput_mbps = rng.uniform(*mbps) if demand.gives_throughput else None
        hold_steps = int(rng.geometric(1 / demand.mean_hold_steps))
        booked = rng.random() < demand.booked_share if demand.booked_share else False
        lead_steps = math.ceil(rng.uniform(*demand.lead_steps)) if booked else 0
        requests.append(
            Request(step, number, budget_ms, throughput_mbps, hold_steps, site, lead_steps)
        )
    return requests
