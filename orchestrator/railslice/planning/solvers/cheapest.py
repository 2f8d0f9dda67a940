"""The cheapest plan that is likely enough."""

import math
from dataclasses import replace

from railslice.planning import grid
from railslice.planning.plan import InfeasibleError
from railslice.planning.problem import ROUNDING, Problem, Selection, Solution
from railslice.planning.solvers.branch import Tree
from railslice.planning.solvers.exact import Found, refined, search


def _acceptance(problem: Problem, solution: Solution) -> float:
    return math.prod(Selection(problem, solution.choice).chances(solution.delays_ms))


def cheapest(problem: Problem, likeliest: Solution, min_acceptance: float) -> Solution:
    """Return the cheapest solution that reaches `min_acceptance`; the likeliest of equal cost.

    Choices are ruled out by a bound that holds off the grid too, so rounding to cells loses none.
    """
    tree = Tree(problem, round_up=True)
    tree.floor = math.log(min_acceptance) - grid.SPREAD_BOUND
    best = None

    def consider(solution: Solution) -> None:
        nonlocal best
        if _acceptance(problem, solution) >= min_acceptance:
            best = solution
            cost = problem.cost(solution.choice)
            tree.cost_limit = math.nextafter(cost * (1 - ROUNDING), -math.inf)

    consider(likeliest)
    for _, choice in tree.walk(cheapest_first=True):
        score, cells = problem.split(choice)
        if score > -math.inf:
            consider(refined(problem, Found(score, choice, cells, proven=False)))
    if best is None:
        raise InfeasibleError(
            f"min_acceptance {min_acceptance:g} is out of reach: the likeliest plan"
            f"{'' if tree.complete else ' found within the search limit'} has a predicted"
            f" acceptance of {_acceptance(problem, likeliest):.4g}",
            "min_acceptance",
            tree.complete,
        )
    if best is not likeliest:
        found = search(replace(problem, max_cost=problem.cost(best.choice)))
        if found.score > -math.inf and found.choice != best.choice:
            consider(refined(problem, found))
    return replace(best, optimal=tree.complete)
