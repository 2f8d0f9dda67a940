"""One ask, from its plan to its answer, and one release."""

from railslice.records import Ask, Negotiation, Reservation, SliceRecord
from railslice.slices.machine import timing
from railslice.slices.machine.effects import Effect, Learn, Overdue
from railslice.slices.machine.events import Answered, Released
from railslice.slices.machine.history import note
from railslice.slices.machine.holdings import give_up

_MAX_REASON_LENGTH = 200
_PROVISIONING, _BUSY = "still provisioning", "busy"


def answered(record: SliceRecord, answer: Answered) -> list[Effect]:
    for negotiation in record.negotiations:
        for ask in negotiation.open_asks():
            if ask.reservation.reservation_id == answer.reservation_id:
                return _take(record, negotiation, ask, answer)
    for held in record.unwanted:
        # It was given up meanwhile, and its release may depend on this answer.
        if held.reservation_id == answer.reservation_id:
            held.remote_id = held.remote_id or answer.remote_id
            held.in_doubt = held.retry_at = None
            if not (answer.sent or answer.repeatable):
                record.unwanted.remove(held)
            break
    return []


def _take(
    record: SliceRecord, negotiation: Negotiation, ask: Ask, answer: Answered
) -> list[Effect]:
    held, pending = ask.reservation, ask.sent and ask.since is not None
    held.remote_id = answer.remote_id or held.remote_id
    reason = answer.reason and answer.reason[:_MAX_REASON_LENGTH]
    final = answer.kind in ("refused", "failed")
    ask.sent = answer.sent or (ask.sent and not final)
    match answer.kind:
        case "accepted" | "refused":
            return _decided(record, ask, answer.kind == "accepted", reason)
        case "pending":
            return _wait(record, negotiation, ask, _PROVISIONING, answer)
        case "busy" if pending or not (answer.elsewhere and attempts_left(negotiation) > 1):
            return _wait(record, negotiation, ask, _BUSY, answer)
        case "silent" if pending:
            # The work goes on at the provider, whether or not this poll was answered.
            return _wait(record, negotiation, ask, f"not answering ({reason})", answer)
        case "blocked":
            return _wait(record, negotiation, ask, f"not free ({reason})", answer)
        case "busy" | "silent" | "failed":
            ask.reached = answer.kind == "failed" or None
            _fail(record, ask, reason)
    return []


def attempts_left(negotiation: Negotiation) -> int:
    """With the one that is under way."""
    return negotiation.max_attempts - len(negotiation.attempts)


def _decided(record: SliceRecord, ask: Ask, accepted: bool, reason: str | None) -> list[Effect]:
    held = ask.reservation
    is_news = held.held_since is None
    if accepted:
        ask.outcome, ask.reason, held.retry_at = "accepted", None, None
        held.held_since = record.clock
    else:
        # A refusal says nothing about a provider that this very slice may be filling.
        filling = record.unwanted + [x for x in record.allocations if x.throughput_mbps]
        filling += [x for x in record.tentative() if x is not held]
        is_news &= not any(other.provider == held.provider for other in filling)
        _fail(record, ask, reason)
        ask.outcome = "refused"
    return [Learn(ask)] if is_news else []


def _wait(
    record: SliceRecord, negotiation: Negotiation, ask: Ask, reason: str, answer: Answered
) -> list[Effect]:
    now = record.clock
    # Time spent waiting to be let in does not count against the provisioning. What the original
    # of a restored database may have put to use is given up only on its controller's word.
    begins = ask.deadline is None or (reason == _PROVISIONING and ask.since is None)
    if begins and (reason == _PROVISIONING or not negotiation.restored):
        ask.deadline, ask.patience_s = now + answer.patience_s, answer.patience_s
        note(record, f"waiting for {ask.reservation.provider}, which is {reason}")
    if reason == _PROVISIONING:
        ask.since = ask.since or now
    ask.reason = reason
    if ask.deadline and now >= ask.deadline:
        return run_out(record, ask)
    usual_s = max(timing.POLL_SHARE * (now - (ask.since or now)), timing.SHORTEST_POLL_S)
    ask.reservation.retry_at = now + (answer.pause_s or min(usual_s, timing.LONGEST_POLL_S))
    return []


def run_out(record: SliceRecord, ask: Ask) -> list[Effect]:
    cause = ask.reason or _PROVISIONING
    cause += f" after {ask.patience_s:g} s" if ask.patience_s else " at its deadline"
    _fail(record, ask, cause)
    return [] if ask.since is None else [Overdue(ask.reservation.provider, cause)]


def _fail(record: SliceRecord, ask: Ask, cause: str | None) -> None:
    ask.outcome, ask.reason = "unreachable", cause
    if ask.sent:
        give_up(record, [ask.reservation])


def released(record: SliceRecord, result: Released) -> None:
    """A reservation stays on record until its release is confirmed or given up.

    One that is given up is a possible leak, and so is one for as long as it is overdue.
    """
    held = next((x for x in record.unwanted if x.reservation_id == result.reservation_id), None)
    if held is None or (result.kind == "untraceable" and held.remote_id):
        return
    held.remote_id, now = result.remote_id or held.remote_id, record.clock
    match result.kind:
        case "later" | "restoring":
            held.retry_at = now + result.pause_s
            held.restoring = held.restoring or result.kind == "restoring" or None
        case "untraceable" if held.in_doubt:
            held.in_doubt, held.retry_at = None, now + timing.LEASE_S + result.pause_s
        case "failed":
            failures = held.failed_releases or 0
            held.failed_releases, held.retry_at = (
                failures + 1,
                now + timing.RELEASES.after(failures),
            )
            # Otherwise it would take the place of the reason that a client is waiting for.
            if not (failures or record.negotiations or record.verdict):
                note(record, f"{held.provider} has yet to release a reservation: {result.reason}")
        case _:
            record.unwanted.remove(held)
            if result.kind != "done":
                _report(record, held, result.reason)
            elif held.reported:
                record.mended.append(held.reservation_id)
            return
    if result.patience_s:
        held.releasing_since = held.releasing_since or now
        if now < held.releasing_since + result.patience_s:
            return
        if record.on_circuit_of(held):
            # It is no leak but a live circuit. An audit finds it unchanged, and has it healed.
            record.unwanted.remove(held)
        else:
            cause = result.reason or "it is still at work"
            _report(record, held, f"not released after {result.patience_s:g} s: {cause}")


def _report(record: SliceRecord, held: Reservation, cause: str | None) -> None:
    if not held.reported:
        held.obstacle, held.reported = cause, True
        record.leaked.append(held)
