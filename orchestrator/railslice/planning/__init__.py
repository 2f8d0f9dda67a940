"""Choose one provider per domain and split a delay budget, from what was learnt of each provider.

This is a library: it does no I/O. Start with `Planner`.
"""

from railslice.planning.plan import Allocation, InfeasibleError, Plan
from railslice.planning.planner import Planner
from railslice.planning.sla import Ask, Progress, Sla
from railslice.planning.snapshot import Snapshot

__all__ = [
    "Allocation",
    "Ask",
    "InfeasibleError",
    "Plan",
    "Planner",
    "Progress",
    "Sla",
    "Snapshot",
]
