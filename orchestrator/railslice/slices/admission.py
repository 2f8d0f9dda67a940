"""The three reasons to negotiate: to admit a slice, to change it and to heal it."""

import math
import time
from collections.abc import Callable

from railslice.learning.advisor import Advisor
from railslice.metrics import Metrics
from railslice.planning import InfeasibleError
from railslice.slices.errors import NotAdmittedError
from railslice.slices.negotiation import Negotiation, Negotiator
from railslice.slices.states import last_answers, note
from railslice.store.records import SliceRecord
from railslice_proto.plans import Sla
from railslice_proto.slices import SliceState

_LONGEST_HEALING_PAUSE_S = 30.0


class Admission:
    """Each method stores its result. `ConflictError` means that someone else took the slice."""

    def __init__(self, negotiator: Negotiator, advisor: Advisor, metrics: Metrics) -> None:
        self._negotiator = negotiator
        self._advisor = advisor
        self._metrics = metrics

    async def admit(self, record: SliceRecord, fingerprint: str | None = None) -> None:
        """Take a `reserving` slice to `active` or `failed`, going on from any earlier attempts.

        A new slice that cannot even be planned raises `InfeasibleError`, and is not stored.
        """
        deal = Negotiation(
            record,
            record.sla,
            record.max_attempts,
            explore=True,
            fingerprint=fingerprint,
            attempts=[event.attempt for event in record.history if event.attempt],
        )
        try:
            await self._negotiator.run(deal)
        except InfeasibleError as error:
            if not record.version:
                raise
            note(record, f"no plan is possible: {error}", SliceState.FAILED)
            outcome = "infeasible"
        else:
            _record_effort(deal)
            if deal.succeeded:
                note(record, "every domain holds it", SliceState.ACTIVE)
                outcome = "admitted"
            else:
                record.suggested_delay_ms = await self._suggestion(deal)
                note(record, _failure(deal), SliceState.FAILED)
                outcome = "refused" if _was_refused(deal) else "unreachable"
        await self._negotiator.save(deal)
        self._metrics.count_admission(outcome)

    async def change(
        self, record: SliceRecord, sla: Sla, max_attempts: int, on_success: Callable[[], None]
    ) -> None:
        """Reserve `sla` beside what is held. What `on_success` changes is stored with it."""
        deal = Negotiation(record, sla, max_attempts)
        note(record, f"changing to a budget of {sla.delay_ms:g} ms")
        await self._negotiator.run(deal)
        if not deal.succeeded:
            failure = _failure(deal)
            note(record, f"unchanged, because the change was {failure}")
            await self._negotiator.save(deal)
            raise NotAdmittedError(
                f"the slice is unchanged: the change was {failure}",
                record.id,
                last_answers(record),
                await self._suggestion(deal),
            )
        record.sla = sla
        _record_effort(deal)
        note(record, "changed: every domain holds the new SLA", SliceState.ACTIVE)
        on_success()
        await self._negotiator.save(deal)

    async def heal(self, record: SliceRecord) -> None:
        """Replace what a `degraded` slice has lost, or book the next try."""
        deal = Negotiation(record, record.sla, record.max_attempts, accepted=record.allocations)
        try:
            await self._negotiator.run(deal)
            cause = None if deal.succeeded else deal.summary()
        except InfeasibleError as error:
            cause = str(error)
        if cause is None:
            note(record, "healed: every domain holds it again", SliceState.ACTIVE)
        else:
            note(record, f"a reservation is lost and could not be replaced yet: {cause}")
            pause_s = min(2.0 ** min(record.failed_heals, 10), _LONGEST_HEALING_PAUSE_S)
            record.failed_heals += 1
            record.heal_at = time.time() + pause_s
        await self._negotiator.save(deal)
        if cause is None:
            self._metrics.repairs.labels("healed").inc()

    async def _suggestion(self, deal: Negotiation) -> float | None:
        return await self._advisor.smallest_budget(deal.sla) if _was_refused(deal) else None


def _record_effort(deal: Negotiation) -> None:
    deal.record.attempts = len(deal.attempts)
    shares = deal.accepted or deal.attempts[0].answers
    deal.record.predicted_acceptance = math.prod(share.predicted_acceptance for share in shares)


def _was_refused(deal: Negotiation) -> bool:
    return any(answer.outcome == "refused" for answer in deal.attempts[-1].answers)


def _failure(deal: Negotiation) -> str:
    count = len(deal.attempts)
    return f"not admitted in {count} attempt{'s' * (count > 1)}: {deal.summary()}"
