"""Yardsticks for providers that decide by rule. They see the present, but not the future.

Each asks nothing if no plan can succeed.
"""

import math

import numpy as np

from railslice_controller.world import NOTHING, Request, World
from railslice_sim.compare.baselines import Held, best_shares

_CELLS = 200


def _floors(world: World, request: Request, held: Held) -> list[dict[str, float]]:
    """Return the present floor of each provider, by domain."""
    step, mbps, held = request.step, request.throughput_mbps or 0.0, held or {}
    return [
        {
            id: world.rules[id].at(request.site).floor_ms(step, mbps, held.get(id, NOTHING))
            for id in ids
        }
        for ids in world.scenario.providers().values()
    ]


def _asks(floors: dict[str, float], budget_ms: float) -> dict[str, float]:
    spare_ms = (budget_ms - sum(floors.values())) / len(floors)
    return {id: floor + spare_ms for id, floor in floors.items()} if spare_ms >= 0 else {}


def fastest_first(world: World, request: Request, held: Held = None) -> dict[str, float]:
    """Take each domain's fastest provider that has room."""
    fastest = (
        min(each.items(), key=lambda pair: pair[1]) for each in _floors(world, request, held)
    )
    return _asks(dict(fastest), request.budget_ms)


def slowest_fit(world: World, request: Request, held: Held = None) -> dict[str, float]:
    """Of all selections that fit the budget, take the one whose idle floors add up to the most."""
    domains = _floors(world, request, held)
    delays = np.linspace(0, request.budget_ms, _CELLS + 1)
    tables = [
        np.array(
            [
                (delays >= floor)
                * math.exp(
                    min(world.rules[id].at(request.site).idle_floor_ms / request.budget_ms, 1)
                )
                for id, floor in floors.items()
            ]
        )
        for floors in domains
    ]
    cells = best_shares([table.max(axis=0) for table in tables], _CELLS)
    slowest = (
        list(floors.items())[table[:, count].argmax()]
        for floors, table, count in zip(domains, tables, cells, strict=True)
    )
    # Whole cells may miss a selection that only just fits.
    return _asks(dict(slowest), request.budget_ms) or fastest_first(world, request, held)


def cheapest_fit(world: World, request: Request, held: Held = None) -> dict[str, float]:
    """Of all selections that fit the budget, take the cheapest, and of those the slowest."""
    # By price: a selection is kept only if it is faster than every cheaper one.
    frontier: list[tuple[float, float, dict[str, float]]] = [(0.0, 0.0, {})]
    for floors in _floors(world, request, held):
        longer = [
            (price + world.rules[id].price, total_ms + floor, {**chosen, id: floor})
            for price, total_ms, chosen in frontier
            for id, floor in floors.items()
            if total_ms + floor <= request.budget_ms
        ]
        frontier = []
        for each in sorted(longer, key=lambda each: (each[0], -each[1])):
            if not frontier or each[1] < frontier[-1][1]:
                frontier.append(each)
    return _asks(frontier[0][2], request.budget_ms) if frontier else {}
