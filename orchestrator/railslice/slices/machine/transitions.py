"""What each event does to a slice, and what is then due."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

from railslice.errors import BusyError, InvalidFieldError, WrongStateError
from railslice.records import (
    GONE,
    HOLDING,
    UNDECIDED,
    Backoff,
    Booking,
    Negotiation,
    Risk,
    SliceRecord,
)
from railslice.slices.machine import asks, events, holdings, negotiation, timing
from railslice.slices.machine.adoption import adopt
from railslice.slices.machine.attempts import summary
from railslice.slices.machine.effects import Count, Effect, Notify, Plan, Release, Reserve
from railslice.slices.machine.events import Event, Permit
from railslice.slices.machine.history import (
    awaits_news,
    doubt,
    drop_idle_sink,
    moment,
    note,
    tell,
)
from railslice.slices.machine.negotiation import START
from railslice_proto.plans import Sla
from railslice_proto.slices import SliceChange, SliceState

_MAX_DELIVERIES = 8
_WORTH_RETRYING = (408, 429)


def apply(record: SliceRecord, event: Event, now: float) -> list[Effect]:
    """Change the record in place. After an error it may be half changed, and must be dropped."""
    timing.follow_clock(record, now)
    transition, state, told = TRANSITIONS[type(event)], record.state, len(record.news)
    effects = transition.do(record, event) or []
    if record.state is SliceState.RELEASING and not record.unwanted:
        why = next(x for x in record.history if x.state is SliceState.RELEASING)
        note(record, f"{why.reason}; nothing is held", SliceState.RELEASED)
    for news in record.news[told:]:
        step, state = (state, news.data["state"]), news.data["state"]
        if step[0] is not step[1] and step not in transition.steps:
            raise RuntimeError(f"{type(event).__name__} cannot lead from {step[0]} to {step[1]}")
    return effects


def next_due(record: SliceRecord, permit: Permit = Permit.ALL) -> float | None:
    """When a `Tick` next has something to do, if ever."""
    if record.leased_until is not None and permit:
        ends_at = record.ends_at() if permit is Permit.ALL else None
        return min(record.leased_until, ends_at or record.leased_until)
    return min(due_times(record, permit), default=None)


def due_times(record: SliceRecord, permit: Permit) -> Iterator[float]:
    if permit >= Permit.FINISH:
        for each in record.negotiations:
            at_rest = len(each.asks) == len(negotiation.domains_of(record, each))
            if not (at_rest and each.due_asks()) or any(ask.failed for ask in each.asks):
                yield 0.0
            yield from (ask.due_at() for ask in each.due_asks())
        yield from (held.retry_at or 0.0 for held in record.unwanted)
        if record.sink and record.sink.unsent:
            yield record.sink.send_at
    if permit is Permit.ALL:
        yield from (at for at in (record.ends_at(), _starts_at(record)) if at is not None)
        yield from (at for at, _, _ in holdings.repairs(record))


def setback(record: SliceRecord) -> str | None:
    """Why the slice is not getting on, although nobody is waiting for an answer."""
    if not (record.backoffs or record.unwanted):
        return None
    causes = [each.cause for each in record.backoffs.values() if each.cause]
    failing = dict.fromkeys(held.provider for held in record.unwanted if held.failed_releases)
    return "; ".join(causes + [f"{id} has yet to release a reservation" for id in failing]) or None


def _starts_at(record: SliceRecord) -> float | None:
    if record.state is SliceState.SCHEDULED:
        return record.start_time.timestamp() if record.start_time else 0.0
    if record.state is SliceState.RESERVING and not record.negotiations:
        return record.backoffs[START].at if START in record.backoffs else 0.0
    return None


# Time


def _tick(record: SliceRecord, tick: events.Tick) -> list[Effect]:
    now, automatic = record.clock, tick.permit is Permit.ALL
    if automatic and (record.ends_at() or now + 1) <= now:
        _expire(record)
    if tick.leased_elsewhere or not tick.permit:
        return []
    if automatic:
        _begin_what_is_due(record)
    count = len(record.negotiations)
    effects: list[Effect] = []
    for each in record.negotiations:
        effects += negotiation.advance(record, each)
        if len(record.negotiations) < count:
            # One has ended, which changes what the others are for and what is due.
            done = [effect for effect in effects if not isinstance(effect, Plan)]
            return done + _tick(record, tick)
    if record.backoffs and record.state is not SliceState.RESERVING:
        record.backoffs = {
            domain: each
            for domain, each in record.backoffs.items()
            if record.state in HOLDING and domain and holdings.need(record, domain)
        }
    holdings.hand_over_circuits(record)
    return effects + _calls(record)


def _begin_what_is_due(record: SliceRecord) -> None:
    now, attempts = record.clock, record.max_attempts
    if (starts_at := _starts_at(record)) is not None and starts_at <= now:
        if record.state is SliceState.SCHEDULED:
            note(record, "its start time was reached", SliceState.RESERVING)
        record.negotiations.append(
            Negotiation(purpose="admit", max_attempts=attempts, detached=True)
        )
    for at, domain, purpose in list(holdings.repairs(record)):
        if at <= now:
            repair = Negotiation(
                purpose=purpose, max_attempts=attempts, detached=True, domain=domain
            )
            backoff = record.backoffs.get(domain)
            if backoff and backoff.resplit and not any(x.resplit for x in record.negotiations):
                # It may wait long for another domain, so the plain repair goes on beside it.
                repair.resplit, backoff.resplit = True, False
                backoff.at = now + timing.ROUNDS.after(backoff.rounds)
            record.negotiations.append(repair)


def _calls(record: SliceRecord) -> list[Effect]:
    now = record.clock
    releases = [
        Release(held, None, record.on_circuit_of(held))
        for held in record.unwanted
        if (held.retry_at or 0) <= now
    ]
    calls: list[Effect] = [*releases]
    for each in record.negotiations:
        for ask in each.due_asks():
            # A provider may need the room of what the slice has left there.
            first = releases and [
                x for x in releases if x.reservation.provider == ask.reservation.provider
            ]
            if first and not ask.sent:
                for release in first:
                    release.before = each.purpose
            elif (ask.reservation.retry_at or 0) <= now:
                calls.append(Reserve(each, ask))
    if record.sink and record.sink.unsent and record.sink.send_at <= now:
        calls.append(Notify())
    return calls


def _expire(record: SliceRecord) -> None:
    if record.state is SliceState.RESERVING and START in record.backoffs:
        cause = f": {summary(record.verdict)}" if record.verdict else ""
        note(record, f"it could not be reserved before its end time{cause}", SliceState.FAILED)
        holdings.drop(record, record.negotiations)
        return
    if record.sink and record.state in UNDECIDED and awaits_news(record):
        tell(record, record.sink, SliceState.FAILED)
    _begin_release(record, "its end time was reached")


def _begin_release(record: SliceRecord, reason: str) -> None:
    negotiation.end_change(record, "cancelled", reason)
    holdings.drop(record, record.negotiations)
    holdings.give_up(record, holdings.hold(record, []))
    record.backoffs = {}
    note(record, reason, SliceState.RELEASING)


# Clients


def check_times(start: datetime | None, end: datetime | None, now: float) -> None:
    if end and start and end <= start:
        raise InvalidFieldError("end_time", "must be after the start time")
    if end and end.timestamp() <= now:
        raise InvalidFieldError("end_time", "is in the past")


def _create(record: SliceRecord, event: events.Create) -> None:
    record.era = event.era
    if event.booking:
        _pencil(record, event.booking)
        note(record, "waiting for its start time")
    else:
        note(record, "requested")
        admission = Negotiation(purpose="admit", max_attempts=record.max_attempts)
        _open_request(record, admission, event.wait_s)


def _pencil(record: SliceRecord, booking: Booking) -> None:
    record.pencils, record.predicted_acceptance = dict(booking.pencils), booking.forecast
    doubt(record, booking.doubt)


def _open_request(record: SliceRecord, request: Negotiation, wait_s: float) -> None:
    request.answer_by, request.detached = record.clock + wait_s, not wait_s
    record.negotiations.append(request)


def changed_sla(record: SliceRecord, change: SliceChange, now: float) -> Sla:
    """Return the SLA that a change asks for, or raise why the slice cannot have that change."""
    if record.state not in (*HOLDING, *UNDECIDED):
        raise WrongStateError(f"a slice that is {record.state} cannot be changed")
    given = {name: getattr(change, name) for name in change.model_fields_set}
    if given.get("delay_ms", 1) is None:
        raise InvalidFieldError("delay_ms", "cannot be cleared")
    start = given.get("start_time", record.start_time)
    if start != record.start_time and record.state is not SliceState.SCHEDULED:
        raise InvalidFieldError("start_time", "the slice has started")
    check_times(start, given.get("end_time", record.end_time), now)
    if change.changes_sla and record.request():
        raise BusyError("the slice is being reserved or changed")
    return record.sla.model_copy(update={x: given[x] for x in Sla.model_fields if x in given})


def _change(record: SliceRecord, event: events.Change) -> None:
    named = event.change.model_fields_set
    sla = changed_sla(record, event.change, record.clock)
    pins = event.pins if "pin" in named else record.pins
    rest = SliceChange(**{x: getattr(event.change, x) for x in named - Sla.model_fields.keys()})
    if sla != record.sla and record.state in HOLDING:
        change = Negotiation(
            purpose="change",
            max_attempts=rest.max_attempts or record.max_attempts,
            change_id=event.id,
            sla=sla,
            pins=pins,
            fields=rest.model_dump(mode="json", exclude_unset=True),
        )
        record.era = event.era
        _open_request(record, change, event.wait_s)
        return
    if sla != record.sla:
        record.sla = sla
        if START in record.backoffs:
            record.backoffs[START].at = 0.0
    if event.booking and record.state in UNDECIDED:
        _pencil(record, event.booking)
    if (earlier := record.request()) and earlier.fields:
        # This write is the later one, also if that change ends after it.
        earlier.fields = {name: x for name, x in earlier.fields.items() if name not in named}
    if named:
        record.pins = pins
        negotiation.set_fields(record, rest)
        note(record, f"changed: {', '.join(sorted(named))}")


def _delete(record: SliceRecord, event: events.Delete) -> None:
    record.deleted, record.pencils = True, None
    if record.state not in GONE:
        record.era = event.era
        _begin_release(record, "deleted on request")


def _detach(record: SliceRecord, event: events.Detach) -> None:
    if (request := record.request()) and request.change_id == event.change_id:
        request.detached, request.answer_by = True, record.clock


def _notified(record: SliceRecord, event: events.Notified) -> list[Effect]:
    sink, status = record.sink, event.status
    if not (sink and sink.unsent and sink.unsent[0]["id"] == event.news_id):
        return []
    passing = status is None or status >= 500 or status in _WORTH_RETRYING
    if passing and sink.failures + 1 < _MAX_DELIVERIES:
        sink.send_at = record.clock + max(event.pause_s or 0, timing.CALLBACKS.after(sink.failures))
        sink.failures += 1
        return []
    del sink.unsent[0]
    sink.send_at, sink.failures = 0.0, 0
    if status == 410:
        record.sink = None
    drop_idle_sink(record)
    return [Count("callback given up", str(status))] if (status or 500) >= 300 else []


# Observers


def _lost(record: SliceRecord, event: events.Lost) -> list[Effect]:
    """It is kept until it is replaced, because it may still carry traffic."""
    lost = [held for held in record.allocations if held.reservation_id in event.reservation_ids]
    for held in lost:
        lasted = record.clock - (held.held_since or 0) > timing.FORGOTTEN_S
        earlier = 0 if lasted else held.rebuilds or 0
        held.lost, held.lost_at, held.down = True, record.clock, event.down or None
        held.rebuilds = None if event.proven and not event.down else earlier + 1
        record.backoffs.pop(held.domain, None)
        if event.down and earlier:
            record.backoffs[held.domain] = Backoff(
                record.clock + timing.RELAPSES.after(earlier - 1)
            )
        holdings.hold(record, record.allocations + record.lost)
        what = "shows its reservation as down" if event.down else "no longer lists its reservation"
        note(record, f"{held.provider} {what}", SliceState.DEGRADED)
    return [Count("repair", "lost") for _ in lost]


def _found(record: SliceRecord, event: events.Found) -> list[Effect]:
    found = [held for held in record.lost if held.reservation_id in event.reservation_ids]
    for held in found:
        held.lost = held.down = None
        healing = (
            x for x in record.negotiations if x.purpose == "heal" and x.domain == held.domain
        )
        holdings.drop(record, healing)
        holdings.hold(record, record.allocations + record.lost)
        reason = f"{held.provider} holds its reservation after all"
        note(record, reason, holdings.holding_state(record))
    return [Count("repair", "found") for _ in found]


def _measured(record: SliceRecord, event: events.Measured) -> None:
    judged = event.path, event.budget_ms
    if record.state not in HOLDING or judged != (holdings.path_of(record), record.sla.delay_ms):
        return
    outages = [risk for risk in record.risks if risk.kind == "provider-down"]
    since = {(x.kind, x.reservation_id): x.since for x in record.risks if x not in outages}
    if since.keys() == {(risk.kind, risk.reservation_id) for risk in event.risks}:
        return
    risks = [replace(x, since=since.get((x.kind, x.reservation_id), x.since)) for x in event.risks]
    record.risks = outages + risks
    causes = "; ".join(dict.fromkeys(risk.reason for risk in risks))
    reason = f"at risk, because {causes}" if risks else "it gets its delays again"
    note(record, reason, holdings.holding_state(record))


def _outages(record: SliceRecord, provider: str) -> list[Risk]:
    return [x for x in record.risks if x.kind == "provider-down" and x.provider == provider]


def _provider_down(record: SliceRecord, event: events.ProviderDown) -> None:
    known, reason = _outages(record, event.provider), f"{event.provider} is down: {event.cause}"
    for risk in known:
        # The setting may have changed since.
        risk.leave = event.leave
    for held in record.allocations:
        if held.provider == event.provider and not known:
            risk = Risk(
                kind="provider-down",
                provider=held.provider,
                reservation_id=held.reservation_id,
                reason=reason,
                since=moment(event.since),
                leave=event.leave,
            )
            record.risks.append(risk)
            note(record, f"at risk, because {reason}")


def _provider_up(record: SliceRecord, event: events.ProviderUp) -> None:
    """A move that has begun is finished, or a provider that keeps failing would never be left."""
    if over := _outages(record, event.provider):
        record.risks = [risk for risk in record.risks if risk not in over]
        note(record, f"{event.provider} answers again")


def _evict(record: SliceRecord, event: events.Evict) -> None:
    """What is only being reserved there is moved as soon as it is held."""
    there = [held for held in record.in_use() if held.provider == event.provider]
    if unmarked := [held for held in there if held.evacuation != event.evacuation]:
        for held in unmarked:
            held.evacuation, held.obstacle = event.evacuation, None
            record.backoffs.pop(held.domain, None)
        note(record, f"{event.provider} is being evacuated")


def _pencilled(record: SliceRecord, event: events.Pencilled) -> None:
    current = (record.sla, record.window()) == (event.sla, event.window)
    if record.state is not SliceState.SCHEDULED or not current:
        return
    before, was_doubtful = record.pencils, bool(record.doubt)
    _pencil(record, booking := event.booking)
    if booking.doubt and not was_doubtful:
        note(record, f"at risk, because {booking.doubt}")
    elif not booking.doubt and (was_doubtful or before != record.pencils):
        note(record, f"pencilled in at {', '.join(booking.pencils.values())}")


def _written_off(record: SliceRecord, event: events.WrittenOff) -> None:
    id, was_whole = event.provider, len(record.allocations)
    holdings.hold(record, [x for x in record.allocations + record.lost if x.provider != id])
    for each in record.negotiations:
        for ask in each.asks:
            if ask.reservation.provider == id:
                ask.outcome, ask.reason = "unreachable", "it was removed by force"
    record.unwanted = [held for held in record.unwanted if held.provider != id]
    if len(record.allocations) < was_whole:
        note(record, f"{id} was removed by force", SliceState.DEGRADED)


# Processes and databases


def _lease(record: SliceRecord, event: events.Lease) -> None:
    record.leased_by = event.holder
    record.leased_until = record.clock + timing.LEASE_S if event.holder else None
    if not event.holder:
        # Any replica may be the one that takes them up again.
        for each in record.negotiations:
            each.detached = True


def _interrupted(record: SliceRecord, event: events.Interrupted) -> list[Effect]:
    """Finish what somebody can still learn the result of, and undo anything else."""
    begun = [x for x in record.negotiations if x.domain or not negotiation.is_new(record, x)]
    for ask in (ask for each in record.negotiations for ask in each.due_asks()):
        ask.sent |= (ask.reservation.retry_at or 0) <= record.clock + timing.SKEW_S
    request = record.request()
    if request not in begun or request is None or request.detached or record.open_key:
        for each in begun:
            each.detached = True
        if begun:
            note(record, "interrupted, and taken up again")
    else:
        if request.purpose == "admit":
            note(record, "interrupted before its client got an answer", SliceState.FAILED)
        else:
            negotiation.end_change(record, "interrupted", "the work on it was interrupted")
            note(record, "unchanged, because the work on it was interrupted")
        holdings.drop(record, [request])
    record.leased_by = record.leased_until = None
    return [Count("repair", "interrupted")] if begun else []


def _restored(record: SliceRecord, event: events.Restored) -> None:
    """The original may have finished this work, so its client may rely on what it has reserved."""
    for each in record.negotiations:
        if not (each.detached or record.open_key):
            each.max_attempts = len(each.attempts) + 1
        each.detached = each.restored = True
    for ask in record.open_asks():
        ask.sent, ask.since, ask.deadline = True, ask.since or record.clock, None
        ask.held_back = None
    record.leased_by = record.leased_until = None


def _vanished(record: SliceRecord, event: events.Vanished) -> None:
    if record.state in HOLDING and all(
        x.reservation_id in event.reservation_ids for x in record.in_use()
    ):
        _begin_release(record, "ended in a recovery, as no controller held any of it")


class Transition(NamedTuple):
    do: Callable[[SliceRecord, Any], list[Effect] | None]
    # The changes of state that it may make. Any other is a fault, and is not stored.
    steps: frozenset[tuple[SliceState, SliceState]]


def _may(do: Callable[[SliceRecord, Any], list[Effect] | None], *steps: str) -> Transition:
    """A step is written `before > after`, and `before` may be several states."""
    pairs = (step.split(" > ") for step in steps)
    every = ((SliceState(x), SliceState(after)) for before, after in pairs for x in before.split())
    return Transition(do, frozenset(every))


_WORSE, _BETTER, _DONE = "active > degraded", "degraded > active", "releasing > released"
_LIVE = "scheduled reserving active degraded"

TRANSITIONS: dict[type, Transition] = {
    events.Create: _may(_create),
    events.Change: _may(_change),
    events.Delete: _may(_delete, f"{_LIVE} failed > releasing", _DONE),
    events.Detach: _may(_detach),
    events.Planned: _may(negotiation.planned),
    events.Suffices: _may(negotiation.suffices, _BETTER),
    events.NoPlan: _may(negotiation.no_plan, "reserving > failed"),
    events.Answered: _may(asks.answered, _DONE),
    events.Released: _may(asks.released, _DONE),
    events.Notified: _may(_notified),
    events.Lost: _may(_lost, _WORSE),
    events.Found: _may(_found, _BETTER),
    events.Measured: _may(_measured, _WORSE, _BETTER),
    events.ProviderDown: _may(_provider_down),
    events.ProviderUp: _may(_provider_up),
    events.Evict: _may(_evict),
    events.Pencilled: _may(_pencilled),
    events.WrittenOff: _may(_written_off, _WORSE, _DONE),
    events.Restored: _may(_restored),
    events.Adopted: _may(
        adopt,
        "scheduled reserving degraded failed releasing released > active",
        "scheduled reserving active failed releasing released > degraded",
    ),
    events.Vanished: _may(_vanished, "active degraded > releasing"),
    events.Tick: _may(
        _tick,
        "scheduled > reserving",
        "reserving degraded > active",
        "reserving > failed",
        f"{_LIVE} > releasing",
        _DONE,
    ),
    events.Lease: _may(_lease),
    events.Interrupted: _may(_interrupted, "reserving > failed"),
}
