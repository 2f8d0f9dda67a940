"""What to ask for when the grid's best plan is hopeless."""

import math

import numpy as np

from railslice.planning import grid
from railslice.planning.answers import HOPELESS
from railslice.planning.plan import Plan
from railslice.planning.problem import Problem, Selection, Solution
from railslice.planning.solvers.refine import refine

_STARVED = 0.25
_CRUMB, _NO_CHANCE = 0.01, 1e-3


def between_cells(problem: Problem) -> Solution | None:
    """Return a hopeful solution that whole cells missed, by starting from delays rounded up.

    Small domains each waste part of a cell, which can be all the margin that a large one has.
    """
    menus = problem.menus
    bound, cells = grid.best_split([menu.envelope[1:] for menu in menus], problem.cells)
    if bound < math.log(HOPELESS):
        return None
    choice = tuple(int(m.scores[:, n + 1].argmax()) for m, n in zip(menus, cells, strict=True))
    if not problem.admits(choice):
        return None
    solution = Solution(choice, refine(problem, choice, cells))
    hopeful = min(solution.delays_ms) > 0 and solution.acceptance(problem) >= HOPELESS
    return solution if hopeful else None


def gives_up_on_a_domain(plan: Plan, budget_ms: float) -> bool:
    """Say whether some domain gets a crumb of the budget that it is sure to refuse."""
    return any(
        share.delay_ms < _CRUMB * budget_ms and share.predicted_acceptance < _NO_CHANCE
        for share in plan.allocations
    )


def unstarved(problem: Problem, best: Solution, roomy: Solution) -> Solution:
    """Return `best`, unless it gives up on a domain: then a `roomy` solution, scaled to fit.

    On curves that are mostly their floors, the optimum starves one domain to please the rest. That
    ask is sure to fail, while the scaled one succeeds if the models are wrong.
    """
    delays = np.array(roomy.delays_ms)
    delays *= problem.budget_ms / delays.sum()
    if (best.delays_ms > delays * _STARVED).all() and best.acceptance(problem) > 0:
        return best
    return Solution(roomy.choice, Selection(problem, roomy.choice).complete(delays))
