"""What planning answers."""

from dataclasses import dataclass

from railslice_proto.errors import InputError, RailsliceError


@dataclass(frozen=True)
class Allocation:
    """One domain's provider and share of the budget. `kept` marks an ask that is already held."""

    domain: str
    provider: str
    delay_ms: float
    predicted_acceptance: float
    kept: bool = False


@dataclass(frozen=True)
class Spared:
    """A provider that the likeliest plan would have used, and why this plan does not."""

    domain: str
    provider: str
    reason: str


@dataclass(frozen=True)
class Plan:
    """One allocation per domain. In whatever order, the delays never sum to more than the budget.

    `optimal` means that no plan on the grid is better under the models, and `hopeless` that the
    predicted acceptance is below 5 %.
    """

    allocations: tuple[Allocation, ...]
    predicted_acceptance: float
    cost: float
    availability: float
    optimal: bool
    hopeless: bool
    spared: tuple[Spared, ...] = ()


class InfeasibleError(RailsliceError):
    """No plan meets the SLA.

    `constraint` is the SLA field that binds, "no_interconnect", or "providers" when none is left
    to ask. `proven` is false if the search reached its limit, so that a plan may yet exist.
    """

    def __init__(self, message: str, constraint: str = "providers", proven: bool = True) -> None:
        super().__init__(message)
        self.constraint = constraint
        self.proven = proven


class PluginError(InputError):
    """A user's own risk model or solver broke its contract."""
