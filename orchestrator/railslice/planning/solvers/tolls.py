"""A good start for large constrained problems, by Lagrangian relaxation."""

import math

import numpy as np

from railslice.planning import grid
from railslice.planning.problem import Choice, Problem
from railslice.planning.risk.base import Floats
from railslice.planning.solvers.local_search import Scored


def _choose(problem: Problem, tolls: Floats) -> Choice:
    """Return the best choice when each row pays a toll, avoiding pairs that do not interconnect."""
    menus, size = problem.menus, problem.cells + 1
    tables = [menu.scores[:, :size] - tolls[menu.rows, None] for menu in menus]
    _, cells = grid.best_split([table.max(axis=0) for table in tables], problem.cells)
    allowed = np.ones(len(tolls), dtype=bool)
    choice = []
    for menu, table, count in zip(menus, tables, cells, strict=True):
        choice.append(int(np.where(allowed[menu.rows], table[:, count], -np.inf).argmax()))
        allowed[list(problem.catalogue.barred.get(menu.rows.item(choice[-1]), ()))] = False
    return tuple(choice)


def best_with_tolls(problem: Problem, best: Scored, rounds: int) -> Scored:
    """Charge for cost and unavailability, raising a charge while its term is broken.

    Returns the best admitted choice met on the way, or `best` if none beats it.
    """
    catalogue = problem.catalogue
    limits = np.array([problem.cost_limit, problem.loss_limit])
    uses = np.stack([catalogue.prices, catalogue.losses]) / np.maximum(limits, 1e-12)[:, None]
    log_rates, strides, directions = np.zeros(2), np.full(2, math.log(4)), np.zeros(2)
    for _ in range(rounds if np.isfinite(limits).any() else 1):
        choice = _choose(problem, np.exp(log_rates) @ uses)
        if problem.admits(choice):
            best = max(best, Scored(problem.split(choice)[0], choice))
        wanted = np.where([problem.cost(choice), problem.loss(choice)] > limits, 1.0, -1.0)
        strides[wanted == -directions] /= 2
        directions = wanted
        log_rates += strides * directions
    return best
