"""From a problem to a plan, whatever the solver: solve it, check the answer, and describe it."""

import math
from dataclasses import replace

import numpy as np

from railslice.planning.formulation import Formulation
from railslice.planning.infeasibility import explain
from railslice.planning.look_ahead import economise, spare
from railslice.planning.plan import Allocation, Plan, PluginError, Spared
from railslice.planning.priors import HOPELESS
from railslice.planning.problem import Problem, Selection, Solution
from railslice.planning.risk.base import Curves
from railslice.planning.solvers import Exact, Solver
from railslice.planning.solvers.cheapest import cheapest
from railslice.planning.solvers.exact import Found, refined, thorough_search


def _checked(problem: Problem, solution: Solution, solver: Solver) -> Solution | None:
    """Return another solver's answer, fitted to the budget; None if it breaks a term."""
    name, menus = type(solver).__name__, problem.menus
    choice = tuple(map(int, solution.choice))
    delays = np.asarray(solution.delays_ms, dtype=float)
    if len(choice) != len(menus) or delays.shape != (len(menus),):
        raise PluginError(f"solver {name} must give one option and one delay for each domain")
    if not all(0 <= option < len(each.rows) for option, each in zip(choice, menus, strict=True)):
        raise PluginError(f"solver {name} chose an option that is not on the menu: {choice}")
    if not (delays.min() >= 0 and delays.sum() <= problem.budget_ms * (1 + 1e-9)):
        raise PluginError(
            f"solver {name} gave delays that do not fit the budget: {delays.tolist()}"
        )
    selection = Selection(problem, choice)
    asked = delays[selection.asked]
    if not problem.admits(choice) or asked.sum() > selection.budget_ms * (1 + 1e-9):
        return None
    if selection.budget_ms < 0 or (asked < np.array(selection.floors_ms) * (1 - 1e-9)).any():
        return None
    if asked.size:
        asked *= selection.budget_ms / asked.sum()
    return Solution(choice, selection.complete(asked), solution.optimal)


def solve(problem: Problem, solver: Solver, min_acceptance: float | None = None) -> Solution:
    """Return a solution that breaks no term, or raise `InfeasibleError`.

    Only the complete search may call a request impossible, or settle which plan is the cheapest.
    """
    if type(solver) is not Exact and min_acceptance is None:
        proposed = solver.solve(problem)
        if proposed and (solution := _checked(problem, proposed, solver)):
            return solution
    solution = refined(problem, _likeliest(problem))
    return solution if min_acceptance is None else cheapest(problem, solution, min_acceptance)


def _likeliest(problem: Problem) -> Found:
    found = thorough_search(problem)
    if found.score == -math.inf:
        raise explain(problem, proven=found.proven)
    return found


def decide(request: Formulation, problem: Problem, solver: Solver) -> tuple[Solution, Plan]:
    """Solve and describe one of the request's problems."""
    if not (request.spare_attempts or request.quote):
        solution = solve(problem, solver, request.sla.min_acceptance)
        return solution, describe(problem, solution, request.honest)
    found, spared = _likeliest(problem), tuple[Spared, ...]()
    if request.spare_attempts:
        found = economise(problem, found, request.spare_attempts, request.quote)
    elif request.quote:
        found, spared = spare(problem, found, request.quote)
    solution = refined(problem, found)
    return solution, replace(describe(problem, solution, request.honest), spared=spared)


def describe(problem: Problem, solution: Solution, curves: Curves) -> Plan:
    """Return the solution as a plan, with the predictions of `curves`."""
    choice, delays = solution.choice, solution.delays_ms
    chances = Selection(problem, choice).chances(delays, curves)
    terms = [problem.providers.terms[row] for row in problem.rows(choice)]
    allocations = tuple(
        Allocation(candidates.domain, entry.provider, delay, chance, candidates.keeps(option))
        for candidates, option, entry, delay, chance in zip(
            problem.menus, choice, terms, delays, chances, strict=True
        )
    )
    acceptance = math.prod(chances)
    # Without the noise in their last digits, these compare with the SLA as a reader expects.
    cost = float(f"{math.fsum(entry.price for entry in terms):.15g}")
    availability = float(f"{100 * math.prod(entry.availability / 100 for entry in terms):.14g}")
    optimal = solution.optimal and curves is problem.curves
    cost = min(cost, problem.caps.cost)
    return Plan(allocations, acceptance, cost, availability, optimal, acceptance < HOPELESS)


def rank(plan: Plan, min_acceptance: float | None) -> tuple[float, float]:
    """Return a key that sorts the best plan first: the likeliest, or the cheapest that will do."""
    return 0.0 if min_acceptance is None else plan.cost, -plan.predicted_acceptance
