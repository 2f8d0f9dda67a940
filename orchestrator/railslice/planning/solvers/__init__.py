"""Solvers choose the providers and split the budget. Subclass `Solver` to bring your own."""

from railslice.planning.problem import Problem, Solution
from railslice.planning.solvers.base import Solver
from railslice.planning.solvers.exact import Exact
from railslice.planning.solvers.paper import Raes, Rails

__all__ = ["Exact", "Problem", "Raes", "Rails", "Solution", "Solver"]
