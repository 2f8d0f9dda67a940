"""What a run of attempts comes to, for the client and for the history."""

from collections.abc import Sequence

from railslice.records import Ask, SliceRecord
from railslice_proto.slices import Answer, Attempt, Outcome


def answer_to(ask: Ask) -> Answer:
    """An ask that is still open is carried over into the next attempt, as a kept one is."""
    held = ask.reservation
    return Answer(
        domain=held.domain,
        provider=held.provider,
        delay_ms=held.delay_ms,
        predicted_acceptance=held.predicted_acceptance,
        outcome=ask.outcome or "kept",
        reason=ask.reason,
        reached=ask.reached,
    )


def answers_with(outcome: Outcome, attempts: Sequence[Attempt]) -> list[Answer]:
    return [each for attempt in attempts for each in attempt.answers if each.outcome == outcome]


def verdict(attempts: Sequence[Attempt]) -> list[Answer]:
    """Each domain's last answer; for one that failed, its last refusal if it had any."""
    refusals = {answer.domain: answer for answer in answers_with("refused", attempts)}
    return [
        refusals.get(answer.domain, answer) if answer.outcome == "unreachable" else answer
        for answer in (attempts[-1].answers if attempts else ())
    ]


def last_verdict(record: SliceRecord) -> list[Answer]:
    if record.verdict is not None:
        return record.verdict
    # A result that was stored in format 1 has only its history.
    return verdict([event.attempt for event in record.history if event.attempt])


def summary(answers: Sequence[Answer]) -> str:
    """Say what went wrong."""
    return "; ".join(
        f"{answer.domain}: {answer.provider} {_failure(answer)}"
        + (f" ({answer.reason})" if answer.reason else "")
        for answer in answers
        if answer.outcome in ("refused", "unreachable")
    )


def _failure(answer: Answer) -> str:
    if answer.outcome == "refused":
        return "refused"
    return "could not reserve it" if answer.reached else "is unreachable"
