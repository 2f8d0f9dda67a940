"""Names the constraint that makes a request impossible."""

import math
from dataclasses import replace

from railslice.planning.plan import InfeasibleError
from railslice.planning.problem import Problem
from railslice.planning.solvers.exact import relaxed, search
from railslice.planning.solvers.frontier import frontiers


def _percent(loss: float) -> str:
    return f"{100 * math.exp(-loss):.10g} %"


def _possible(problem: Problem) -> bool:
    return search(problem).score > -math.inf


def _cause(problem: Problem) -> tuple[str, str]:
    if relaxed(problem).score == -math.inf:
        return "providers", "no provider is left to ask: each has refused what the budget allows"
    catalogue = problem.catalogue
    # With an empty domain in front, the first frontier covers all the real ones.
    rows = [problem.menus[0].rows[:0], *(menu.rows for menu in problem.menus)]
    costs, losses = frontiers(
        [catalogue.prices[each] for each in rows], [catalogue.losses[each] for each in rows]
    )[0]
    availability = f"availability {_percent(problem.max_loss)}"
    max_cost = f"max_cost {problem.max_cost:.12g}"
    if losses[-1] > problem.loss_limit:
        return "availability", f"{availability} is out of reach: the best is {_percent(losses[-1])}"
    if costs[0] > problem.cost_limit:
        return "max_cost", f"{max_cost} is too low: the cheapest plan costs {costs[0]:.12g}"
    if (least := costs[losses <= problem.loss_limit][0]) > problem.cost_limit:
        return "max_cost", f"{max_cost} is too low: {availability} costs at least {least:.12g}"
    among = "among the providers that interconnect and can be asked"
    if problem.max_cost < math.inf and _possible(replace(problem, max_cost=math.inf)):
        return "max_cost", f"{max_cost} cannot be met {among}"
    free = replace(problem, max_cost=math.inf, max_loss=math.inf)
    if problem.max_loss < math.inf and _possible(free):
        return "availability", f"{availability} cannot be met {among}"
    return "no_interconnect", "no_interconnect leaves no providers that can share a slice"


def explain(problem: Problem, *, proven: bool) -> InfeasibleError:
    """Return the error for a problem in which the search found no plan."""
    constraint, message = _cause(problem)
    if not proven:
        message = f"the search reached its limit without a plan; it seems that {message}"
    return InfeasibleError(message, constraint, proven)
