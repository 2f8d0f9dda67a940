"""RADE: the split for fixed providers, by a grid search and then SLSQP."""

import numpy as np

from railslice.planning import grid
from railslice.planning.problem import Choice, Problem, Selection
from railslice.planning.risk.base import Floats

_NUDGE = np.array([0.0, 1e-5])


def _excess(shares: Floats) -> float:
    return float(shares.sum() - 1)


def _excess_slopes(shares: Floats) -> Floats:
    return np.ones_like(shares)


def rade(problem: Problem, choice: Choice) -> tuple[float, list[float]]:
    """Return the choice's score and delays. SLSQP's answer is taken only if it beats the grid's."""
    # Slow to import, and the default preset never needs it.
    from scipy.optimize import minimize

    on_grid, cells = problem.split(choice)
    selection = Selection(problem, choice)
    start = selection.start(cells)
    if on_grid == -np.inf or len(start) < 2:
        return on_grid, selection.complete(start)
    budget = selection.budget_ms
    lowest = np.array(selection.floors_ms) / budget

    def loss(shares: Floats) -> tuple[float, Floats]:
        pairs = np.maximum(shares, lowest)[:, None] + _NUDGE
        here, ahead = grid.score(selection.acceptance(pairs * budget), pairs).T
        return -here.sum(), (here - ahead) / _NUDGE[1]

    shares = minimize(
        loss,
        start / budget,
        jac=True,
        method="SLSQP",
        bounds=[(low, 1.0) for low in lowest],
        constraints={"type": "eq", "fun": _excess, "jac": _excess_slopes},
    ).x
    candidates = np.stack([start, shares / shares.sum() * budget], axis=1)
    scores = selection.scores(candidates).sum(axis=0)
    best = int(scores[1] > scores[0])
    return float(scores[best]), selection.complete(candidates[:, best])
