"""A plan as the API gives it."""

from collections.abc import Mapping

from railslice.planning import Plan, Sla, Snapshot
from railslice.planning.snapshot import beside
from railslice_proto import plans


def answer_with(
    snapshot: Snapshot, sla: Sla, best: Plan, runners_up: int, unavailable: frozenset[str]
) -> plans.Plan:
    answer = plans.Plan.model_validate(best, from_attributes=True)
    if runners_up:
        others, answer.runners_up_note = beside(snapshot, best, sla, runners_up, unavailable)
        answer.runners_up = [
            plans.Candidate.model_validate(x, from_attributes=True) for x in others
        ]
    return answer


def mark_down(answer: plans.Plan, causes: Mapping[str, str]) -> None:
    """The models learn from answers, so they know nothing of a provider that gives none."""
    answer.down = list(causes)
    answer.warnings += [f"{id} is down: {cause}" for id, cause in causes.items()]
    answer.warnings.append(
        "No plan can do without a provider that is down, so a request would fail."
    )
    answer.predicted_acceptance, answer.hopeless = 0.0, True
    for allocation in answer.allocations:
        if allocation.provider in causes:
            allocation.predicted_acceptance = 0.0
