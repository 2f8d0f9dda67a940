"""Choose one provider per domain and split a delay budget, from what was learnt of each provider.

This is a library: it does no I/O. Start with `Planner`. A request takes one way through it:

    terms, risk     what providers declare, and what their answers have shown
    occupancy       how those answers depend on the load that we hold
    sites           how they depend on where the slice is wanted
    promises        whether what was accepted is then delivered
    calendar        how that load will change, with the ends of slices and with bookings
    candidates      each domain's eligible providers, scored on a grid of delays
    problem         the candidates, the budget and the constraints, as `formulation` poses them
    solvers         a provider and a delay for each domain
    look_ahead      another choice, for a lower price or where `bid_prices` say that room is needed
    plan            that solution with its predictions, as `solving` checks and describes it

`retry`, `hopeless`, `runners_up` and `budgets` pose further problems from the same `Formulation`.
The tuned numbers are in `priors`, and those of the risk model beside it.
"""

from railslice.planning.load import Load
from railslice.planning.plan import Allocation, InfeasibleError, Plan, Spared
from railslice.planning.planner import Planner
from railslice.planning.sla import Ask, Progress, Sla
from railslice.planning.snapshot import Snapshot

__all__ = [
    "Allocation",
    "Ask",
    "InfeasibleError",
    "Load",
    "Plan",
    "Planner",
    "Progress",
    "Sla",
    "Snapshot",
    "Spared",
]
