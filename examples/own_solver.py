"""A solver of your own: split the budget evenly, and take each domain's likeliest provider.

railslice-sim compare --solver examples/own_solver.py:EvenSplit --methods railslice,opt
"""

from railslice.planning.solvers import Problem, Solution, Solver


class EvenSplit(Solver):
    def solve(self, problem: Problem) -> Solution | None:
        domains = len(problem.menus)
        cells = problem.cells // domains
        choice = tuple(int(menu.scores[:, cells].argmax()) for menu in problem.menus)
        if not problem.admits(choice):
            return None
        return Solution(choice, [problem.budget_ms / domains] * domains)
