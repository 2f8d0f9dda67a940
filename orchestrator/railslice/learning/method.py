"""The method that a service runs: a preset, perhaps with a user's own classes in it."""

from railslice.planning import Planner
from railslice.planning.risk import RiskModel
from railslice.planning.solvers import Solver
from railslice.plugins import import_class
from railslice.settings import PRESETS, Settings


class Method:
    def __init__(self, settings: Settings) -> None:
        self.preset = settings.preset
        self.max_attempts = settings.max_attempts or (1 if self.preset == "paper" else 3)
        self.objective = settings.objective
        self._risk_model = import_class(settings.risk_model, RiskModel)
        self._solver = import_class(settings.solver, Solver)
        # Names alone: the path of a file on the server is nobody else's business.
        self.risk_model: str | None = self._risk_model.__name__ if self._risk_model else None
        self.solver: str | None = self._solver.__name__ if self._solver else None

    @property
    def name(self) -> str:
        parts = {"risk model": self.risk_model, "solver": self.solver}
        own = " and ".join(f"the {part} {name}" for part, name in parts.items() if name)
        return f"The {self.preset} preset with {own}" if own else PRESETS[self.preset]

    @property
    def is_quick(self) -> bool:
        """Whether a plain plan is known to take under a millisecond."""
        return self.preset == "default" and not (self.risk_model or self.solver)

    @property
    def rounds_for_a_history(self) -> int | None:
        """OGD moves a network only a little in a round, however much feedback that round has."""
        return 50 if self.preset == "paper" else None

    @property
    def checkpoint_name(self) -> str:
        """Each risk model has its own saved state, so that trying one costs no other's."""
        own = self._risk_model
        return f"{self.preset} {own.__module__}:{own.__qualname__}" if own else self.preset

    def planner(self, data: bytes | None = None) -> Planner:
        classes = {"risk_model": self._risk_model, "solver": self._solver}
        return Planner.load(data, **classes) if data else Planner(preset=self.preset, **classes)

    def warm_up(self) -> None:
        """Pay for lazy set-up, and meet a plain fault in a user's class, before any request."""
        planner = self.planner()
        planner.add_provider("a", "first")
        planner.add_provider("b", "second")
        planner.observe("a", 1.0, True)
        planner.learn()
        planner.plan(1.0)
        if self._risk_model:
            self.planner(saved(planner))


def saved(planner: Planner) -> bytes:
    """Nothing, for a user's model that cannot be saved. It learns from the log at each start."""
    try:
        return planner.dump()
    except NotImplementedError:
        return b""
