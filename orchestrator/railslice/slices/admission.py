"""The three reasons to negotiate: to admit a slice, to change it and to heal it."""

import math
import time
from collections.abc import Callable

from railslice.learning.advisor import Advisor
from railslice.metrics import Metrics
from railslice.planning import InfeasibleError
from railslice.slices.attempts import admission_attempts, summary, verdict, was_refused
from railslice.slices.errors import NotAdmittedError
from railslice.slices.negotiation import Negotiation, Negotiator
from railslice.slices.states import note, was_scheduled
from railslice.store.records import SliceRecord
from railslice_proto.plans import Sla
from railslice_proto.slices import SliceState

_LONGEST_HEALING_PAUSE_S = 30.0
_START_PAUSES_S = (1, 2, 4, 8, 15, 30)


class Admission:
    """Each method stores its result. `ConflictError` means that someone else took the slice."""

    def __init__(self, negotiator: Negotiator, advisor: Advisor, metrics: Metrics) -> None:
        self._negotiator = negotiator
        self._advisor = advisor
        self._metrics = metrics

    async def admit(self, record: SliceRecord, fingerprint: str | None = None) -> None:
        """Take a `reserving` slice to `active` or `failed`, going on from any earlier attempts.

        A new slice that cannot even be planned raises `InfeasibleError`, and is not stored. A
        scheduled one whose providers are away stays `reserving`, and is due again after a pause.
        """
        deal = Negotiation(
            record,
            record.sla,
            record.max_attempts,
            explore=True,
            fingerprint=fingerprint,
            attempts=admission_attempts(record),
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
            elif _can_wait(deal):
                _postpone(deal)
                await self._negotiator.save(deal)
                return
            else:
                record.suggested_delay_ms = await self._suggestion(deal)
                note(record, _failure(deal), SliceState.FAILED)
                outcome = "refused" if was_refused(deal.attempts) else "unreachable"
        await self._negotiator.save(deal)
        self._metrics.count_admission(outcome)

    async def change(
        self, record: SliceRecord, sla: Sla, max_attempts: int, on_success: Callable[[], None]
    ) -> None:
        """Reserve what `sla` lacks beside what is held. `on_success` may change the record."""
        deal = Negotiation(record, sla, max_attempts)
        note(record, f"changing to a budget of {sla.delay_ms:g} ms")
        await self._negotiator.run_change(deal)
        if not deal.succeeded:
            failure = _failure(deal)
            note(record, f"unchanged, because the change was {failure}")
            await self._negotiator.save(deal)
            raise NotAdmittedError(
                f"the slice is unchanged: the change was {failure}",
                record.id,
                verdict(deal.attempts),
                await self._suggestion(deal),
            )
        record.sla = sla
        _record_effort(deal)
        note(record, "changed: every domain holds the new SLA", SliceState.ACTIVE)
        on_success()
        await self._negotiator.save(deal)

    async def heal(self, record: SliceRecord) -> None:
        """Replace what a `degraded` slice has lost, or book the next try."""
        deal = Negotiation(record, record.sla, record.max_attempts, offered=record.allocations)
        try:
            await self._negotiator.run(deal)
            cause = None if deal.succeeded else summary(verdict(deal.attempts))
        except InfeasibleError as error:
            cause = str(error)
        if cause is None:
            note(record, "healed: every domain holds it again", SliceState.ACTIVE)
            # No request is at hand to release what was replaced.
            record.release_at = 0.0
        else:
            note(record, f"a reservation is lost and could not be replaced yet: {cause}")
            pause_s = min(2.0 ** min(record.failed_heals, 10), _LONGEST_HEALING_PAUSE_S)
            record.failed_heals += 1
            record.heal_at = time.time() + pause_s
        await self._negotiator.save(deal)
        if cause is None:
            self._metrics.repairs.labels("healed").inc()

    async def _suggestion(self, deal: Negotiation) -> float | None:
        refused = was_refused(deal.attempts)
        return await self._advisor.smallest_budget(deal.sla) if refused else None


def _record_effort(deal: Negotiation) -> None:
    # A change that asks nobody keeps the count of the allocations that it keeps.
    deal.record.attempts = len(deal.attempts) or deal.record.attempts
    shares = deal.accepted or deal.attempts[0].answers
    deal.record.predicted_acceptance = math.prod(share.predicted_acceptance for share in shares)


def _can_wait(deal: Negotiation) -> bool:
    """A scheduled slice has no client at hand who would try again."""
    tries_left = deal.record.failed_starts < len(_START_PAUSES_S)
    return tries_left and was_scheduled(deal.record) and not was_refused(deal.attempts)


def _postpone(deal: Negotiation) -> None:
    record = deal.record
    pause_s = _START_PAUSES_S[record.failed_starts]
    note(record, f"trying again in {pause_s:g} s, because it was {_failure(deal)}")
    record.failed_starts += 1
    record.retry_at = time.time() + pause_s


def _failure(deal: Negotiation) -> str:
    count = len(deal.attempts)
    return f"not admitted in {count} attempt{'s' * (count > 1)}: {summary(verdict(deal.attempts))}"
