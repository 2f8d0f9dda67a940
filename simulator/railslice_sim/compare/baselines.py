"""What the truth says of a plan, and the two baselines that learn nothing: NRA and OPT.

OPT has a search of its own, so that it is a yardstick for the planner's solvers.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from railslice_controller.world import NOTHING, Holdings, Request, World
from railslice_proto import limits

Held = Mapping[str, Holdings] | None
_Floats = NDArray[np.float64]

_CELLS = 400
_FINE_OFFSETS = np.arange(-40, 41) / 20
_NRA_STREAM = 0x4E5241


def true_acceptance(
    world: World,
    asks: Mapping[str, float],
    step: int,
    throughput_mbps: float = 0.0,
    held: Held = None,
    site: str | None = None,
) -> float:
    """Return the chance that every provider in `asks` accepts its delay."""
    held = held or {}
    return math.prod(
        world.providers[id]
        .at(site)
        .probability(delay_ms, step, throughput_mbps, held.get(id, NOTHING))
        for id, delay_ms in asks.items()
    )


def best_shares(lines: list[_Floats], total: int) -> list[int]:
    """Return an index into each line; they sum to `total` and give the largest product."""
    best = np.zeros(total + 1)
    best[0] = 1.0
    picks = []
    for line in lines:
        earlier = sliding_window_view(np.pad(best, (len(line) - 1, 0)), len(line))[:, ::-1]
        products = earlier * line
        picks.append(products.argmax(axis=1))
        best = products[np.arange(total + 1), picks[-1]]
    indices: list[int] = []
    for pick in reversed(picks):
        indices.insert(0, int(pick[total - sum(indices)]))
    return indices


def optimal_asks(world: World, request: Request, held: Held = None) -> dict[str, float]:
    """Return OPT's plan: the best providers and delays under the true curves.

    It asks for no promise that will be broken while the slice is held.
    """
    step, _, budget_ms, throughput_mbps, hold_steps, site, _ = request
    ahead = range(step, step + 1 + hold_steps * bool(world.scenario.over_promising))
    least_ms = {id: max(map(truth.least_kept_ms, ahead)) for id, truth in world.providers.items()}
    domains = list(world.scenario.providers().values())
    held = held or {}

    def best(delays: list[_Floats], total: int) -> dict[str, float]:
        tables = [
            np.array(
                [
                    world.providers[id]
                    .at(site)
                    .acceptance(
                        np.maximum(line, 0), step, throughput_mbps or 0.0, held.get(id, NOTHING)
                    )
                    * (line >= least_ms[id])
                    for id in ids
                ]
            )
            for ids, line in zip(domains, delays, strict=True)
        ]
        indices = best_shares([table.max(axis=0) for table in tables], total)
        return {
            ids[table[:, index].argmax()]: float(line[index])
            for ids, table, line, index in zip(domains, tables, delays, indices, strict=True)
        }

    coarse = best([np.linspace(0, budget_ms, _CELLS + 1)] * len(domains), _CELLS)
    if not true_acceptance(world, coarse, step, throughput_mbps or 0.0, held, site):
        return dict.fromkeys(coarse, budget_ms / len(domains))
    around = [delay + _FINE_OFFSETS * budget_ms / _CELLS for delay in coarse.values()]
    return best(around, len(_FINE_OFFSETS) // 2 * len(domains))


def naive_asks(
    world: World, request: Request, held: Held = None, attempt: int = 0
) -> dict[str, float]:
    """Return NRA's plan: random providers and an even split, whatever is held."""
    draw = request.number * limits.MAX_ATTEMPTS + attempt
    rng = np.random.default_rng([_NRA_STREAM, world.seed, request.step, draw])
    domains = world.scenario.providers().values()
    return {ids[rng.integers(len(ids))]: request.budget_ms / len(domains) for ids in domains}


def optimum(world: World, step: int, held: Held = None) -> float:
    """Return OPT's true acceptance for the step's one request."""
    (request,) = world.requests(step)
    asks = optimal_asks(world, request, held)
    return true_acceptance(world, asks, step, request.throughput_mbps or 0.0, held, request.site)


def naive(world: World, step: int, held: Held = None) -> float:
    """Return NRA's true acceptance for the step's one request."""
    (request,) = world.requests(step)
    asks = naive_asks(world, request)
    return true_acceptance(world, asks, step, request.throughput_mbps or 0.0, held, request.site)
