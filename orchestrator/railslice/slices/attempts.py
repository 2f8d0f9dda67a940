"""What a run of attempts comes to, for the client and for the history."""

from collections.abc import Sequence

from railslice.store.records import SliceRecord
from railslice_proto.slices import Answer, Attempt


def admission_attempts(record: SliceRecord) -> list[Attempt]:
    """The attempts of a slice that has not been active yet, since it last paused."""
    return [
        event.attempt
        for event in record.history
        if event.attempt and event.at.timestamp() >= record.retry_at
    ]


def verdict(attempts: Sequence[Attempt]) -> list[Answer]:
    """Each domain's last answer; for one that failed, its last refusal if it had any."""
    answers = (answer for attempt in attempts for answer in attempt.answers)
    refusals = {answer.domain: answer for answer in answers if answer.outcome == "refused"}
    return [
        refusals.get(answer.domain, answer) if answer.outcome == "unreachable" else answer
        for answer in (attempts[-1].answers if attempts else ())
    ]


def was_refused(attempts: Sequence[Attempt]) -> bool:
    return any(answer.outcome == "refused" for answer in verdict(attempts))


def summary(answers: Sequence[Answer]) -> str:
    """Say what went wrong."""
    return "; ".join(
        f"{answer.domain}: {answer.provider} "
        + ("refused" if answer.outcome == "refused" else "is unreachable")
        + (f" ({answer.reason})" if answer.reason else "")
        for answer in answers
        if answer.outcome in ("refused", "unreachable")
    )
