"""The next-best plans: solve again and again, each time banning the selections found so far."""

from dataclasses import replace

from railslice.planning.formulation import Formulation
from railslice.planning.plan import InfeasibleError, Plan
from railslice.planning.problem import FULL_EFFORT, Solution
from railslice.planning.sla import Sla
from railslice.planning.solvers import Exact, Rails, Solver
from railslice.planning.solving import describe, rank, solve

_ROUNDING = 1e-9


def runners_up(request: Formulation, best: Plan, count: int) -> list[Plan]:
    """See `Snapshot.runners_up`."""
    least = request.sla.min_acceptance
    problem = request.problem(request.sla.delay_ms)
    choice = tuple(
        candidates.rows.tolist().index(problem.providers.rows[allocation.provider])
        for candidates, allocation in zip(problem.menus, best.allocations, strict=True)
    )
    plans = []
    for _ in range(count):
        problem = replace(problem, banned=problem.banned | {choice}, effort=FULL_EFFORT // 2)
        try:
            solution = solve(problem, Exact(), least)
        except InfeasibleError:
            break
        choice = solution.choice
        plan = describe(problem, replace(solution, optimal=False), request.honest)
        if best.optimal and rank(plan, least) < rank(best, least):
            # In a near tie, refinement can reverse the grid's order: stay on the grid.
            delays = [cells * problem.step_ms for cells in problem.split(choice)[1]]
            on_grid = describe(problem, Solution(choice, delays), request.honest)
            if on_grid.predicted_acceptance >= (least or 0):
                plan = on_grid
        plans.append(plan)
    return sorted(plans, key=lambda plan: rank(plan, least))


def why_passed_over(
    best: Plan, others: list[Plan], sla: Sla, solver: Solver, broken_promises: bool
) -> str | None:
    """Say why `best` is the plan, if one of the `others` looks better."""
    by_cost = sla.min_acceptance is not None
    likelier = [x for x in others if x.predicted_acceptance > best.predicted_acceptance + _ROUNDING]
    cheaper = [x for x in others if by_cost and x.cost < best.cost]
    if not (likelier or cheaper):
        return None
    if by_cost and not cheaper and all(each.cost > best.cost for each in likelier):
        return "The plan is the cheapest that is likely enough. The likelier ones cost more."
    if not by_cost and sla.objective == "cheapest":
        return "The plan has the lowest expected price, since a refusal can be tried again."
    if best.spared:
        names = ", ".join(each.provider for each in best.spared)
        return f"The plan is not the likeliest, as it keeps room at {names} for later requests."
    if not by_cost and type(solver) is not Exact:
        name = (
            "RAILS's local search"
            if type(solver) is Rails
            else f"The solver {type(solver).__name__}"
        )
        return f"{name} missed a likelier plan. The next-best plans come from the exact solver."
    if broken_promises:
        return "The plan also weighs which providers deliver the delay that they accept."
    if best.hopeless:
        return (
            "Where every chance is tiny, the plan keeps the split of a budget that could succeed."
        )
    return "The search uses a grid and a limited effort, so it can miss a slightly better plan."
