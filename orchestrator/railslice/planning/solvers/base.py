"""The interface that every solver implements."""

from abc import ABC, abstractmethod

from railslice.planning.problem import Problem, Solution


class Solver(ABC):
    """Keeps no state between calls: several threads may use one solver at once."""

    @abstractmethod
    def solve(self, problem: Problem) -> Solution | None:
        """Return a choice that the problem admits and its delays, or None if none was found.

        The same problem gives the same answer; `problem.seed` seeds any randomness. None does not
        make a request impossible: the planner then runs its own complete search.
        """
