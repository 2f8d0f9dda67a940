"""Getting domains reserved: plan, ask, keep what was accepted, and try again.

Admitting, changing, healing and moving are this one rule. An admission or a change is about all
domains at once. A heal or a move is about one, within the share that the others leave it, so it
waits for no other work. Old reservations are given up only when all the new ones are held.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from railslice.errors import OverloadedError
from railslice.records import Ask, Backoff, HoldDown, Negotiation, Purpose, Reservation, SliceRecord
from railslice.slices.machine import asks, holdings, timing
from railslice.slices.machine.attempts import answer_to, answers_with, summary, verdict
from railslice.slices.machine.effects import Count, Effect, Plan, Reject
from railslice.slices.machine.events import NoPlan, Planned, Suffices
from railslice.slices.machine.history import doubt, note, was_scheduled
from railslice_proto.slices import Attempt, LastChange, SliceChange, SliceState

# The key of a booking's backoff, which no domain can have.
START = ""
_ROUNDS_OF_AN_EVACUATION = 3
_PROVIDERS_REMEMBERED = 16


def advance(record: SliceRecord, negotiation: Negotiation) -> list[Effect]:
    """Take it as far as it goes without a call."""
    now = record.clock
    effects: list[Effect] = []
    for ask in negotiation.open_asks():
        # If a poll is due too, that comes first: the deadline may have passed while nobody looked.
        if ask.deadline and ask.deadline <= now < (ask.reservation.retry_at or 0):
            effects += asks.run_out(record, ask)
    if any(ask.failed for ask in negotiation.asks):
        # An ask that is pending is carried over into the next attempt. Others are waited for.
        if not all(ask.reason for ask in negotiation.due_asks()):
            return effects
        effects += _close_attempt(record, negotiation)
        negotiation.asks = [ask for ask in negotiation.asks if not ask.failed]
    if not negotiation.asks or len(negotiation.asks) < len(domains_of(record, negotiation)):
        if negotiation.domain and not holdings.need(record, negotiation.domain):
            holdings.drop(record, [negotiation])
            return effects
        return [*effects, _plan(record, negotiation)]
    if not negotiation.due_asks():
        for ask in negotiation.open_asks():
            ask.held_back = None
    if negotiation.open_asks() or _confirm(record, negotiation):
        return effects
    effects += _close_attempt(record, negotiation)
    return effects + _succeed(record, negotiation, [ask.reservation for ask in negotiation.asks])


def domains_of(record: SliceRecord, negotiation: Negotiation) -> list[str]:
    if negotiation.domain and not negotiation.resplit:
        return [negotiation.domain]
    return (negotiation.sla or record.sla).domains or []


def _confirm(record: SliceRecord, negotiation: Negotiation) -> bool:
    """Ask again about acceptances that waited long for the others, as they may be gone by now."""
    if negotiation.confirmed or not record.allocations:
        return False
    negotiation.confirmed, new = True, record.tentative(negotiation)
    for ask in negotiation.asks:
        held = ask.reservation
        if held in new and (held.held_since or 0) < record.clock - timing.FRESH_S:
            ask.outcome, ask.sent, ask.since, ask.deadline = None, True, record.clock, None
            held.held_since = held.held_since or record.clock
    return bool(negotiation.open_asks())


def _plan(record: SliceRecord, negotiation: Negotiation) -> Plan:
    sla, domain = negotiation.sla or record.sla, negotiation.domain
    # A slice that can be changed has started, and so has no backoff for its start.
    backoff = record.backoffs.get(domain or START)
    earlier = backoff.answers if backoff else []
    failing = answers_with("unreachable", negotiation.attempts)
    plan = Plan(
        negotiation,
        record.id,
        record.allocations + record.lost,
        sla,
        pins=(negotiation.pins if negotiation.sla else record.pins) or {},
        beside=[],
        asked=[ask.reservation for ask in negotiation.asks],
        offered=[],
        excluded=[],
        avoided=[frozenset(x.provider for x in answers) for answers in (failing, earlier)],
        refused=answers_with("refused", negotiation.attempts),
        attempts_left=asks.attempts_left(negotiation),
        leaving=[],
        anew=False,
        held_until=record.window()[1],
        wanted_until=record.window(negotiation)[1],
    )
    if negotiation.sla:
        needed_mbps = sla.throughput_mbps or 0
        plan.offered = [
            held
            for name in sla.domains or ()
            if (held := holdings.in_domain(record.allocations, name))
            and held.site == sla.site
            and (held.throughput_mbps or 0) >= needed_mbps
        ]
        plan.leaving = [x for x in plan.offered if holdings.reasons_to_leave(record, x, sla)]
        # One try to give back what a lighter SLA leaves over.
        lighter = sla.delay_ms > record.sla.delay_ms or needed_mbps < (
            record.sla.throughput_mbps or 0
        )
        plan.anew = lighter and not negotiation.attempts
    elif domain:
        _aim_at(record, domain, plan)
        if negotiation.resplit:
            plan.offered = [held for held in record.allocations if held.domain != domain]
            plan.refused += [answer for answer in earlier if answer.outcome == "refused"]
        else:
            only = {"domains": [domain], "delay_ms": holdings.share_for(record, domain)}
            plan.sla, plan.beside = sla.model_copy(update=only), holdings.beside(record, domain)
    return plan


def rehearsal(record: SliceRecord, held: Reservation) -> list[Plan]:
    """The plans that a move of this allocation would try, one after the other."""
    plans = []
    for resplit in (None, True):
        move = Negotiation(purpose="move", max_attempts=1, domain=held.domain, resplit=resplit)
        plans.append(plan := _plan(record, move))
        plan.excluded.append(held.provider)
    return plans


def _aim_at(record: SliceRecord, domain: str, plan: Plan) -> None:
    """A provider that is down or evacuated is ruled out. One that overran is a last resort."""
    if held := holdings.in_domain(record.allocations, domain):
        if holdings.reasons_to_leave(record, held) != {"budget-overrun"}:
            plan.excluded.append(held.provider)
        else:
            left = hold_down.providers if (hold_down := _recent_hold_down(record)) else []
            plan.avoided[1:1] = frozenset([held.provider]), frozenset(left)


def _recent_hold_down(record: SliceRecord) -> HoldDown | None:
    last = record.hold_down
    return last if last and record.clock < last.last_at + timing.FORGOTTEN_S else None


def planned(record: SliceRecord, plan: Planned) -> None:
    """Open an attempt. Its ids are stored before any of them is sent."""
    negotiation = plan.negotiation
    _announce_change(record, negotiation)
    holdings.give_up_asks(record, negotiation, but=(x.reservation_id for x in plan.reservations))
    if dead := [held for held in record.lost if held.reservation_id in plan.displaced]:
        for old in dead:
            if successor := holdings.in_domain(plan.reservations, old.domain):
                successor.rebuilds = old.rebuilds
        rest = [held for held in record.allocations + record.lost if held not in dead]
        holdings.give_up(record, holdings.hold(record, rest))
    earlier = {ask.reservation.reservation_id: ask for ask in negotiation.asks}
    negotiation.asks = []
    for held in plan.reservations:
        ask = earlier.get(held.reservation_id) or Ask(held, held_back=bool(held.circuit) or None)
        if ask.outcome or held in record.allocations:
            ask = Ask(held, "kept", sent=True)
        negotiation.asks.append(ask)
    negotiation.predicted_acceptance, negotiation.confirmed = plan.predicted_acceptance, None
    negotiation.spared = [*(negotiation.spared or ()), *plan.spared] or None


def suffices(record: SliceRecord, event: Suffices) -> list[Effect]:
    _announce_change(record, event.negotiation)
    return _succeed(record, event.negotiation, event.allocations)


def is_new(record: SliceRecord, negotiation: Negotiation) -> bool:
    """Whether it is a request that has left no trace yet."""
    if negotiation.change_id:
        return not (record.last_change and record.last_change.id == negotiation.change_id)
    return not record.stored.version


def _announce_change(record: SliceRecord, negotiation: Negotiation) -> None:
    if negotiation.change_id and negotiation.sla and is_new(record, negotiation):
        record.last_change = LastChange(id=negotiation.change_id, outcome="pending")
        record.verdict = record.suggested_delay_ms = None
        note(record, f"changing to a budget of {negotiation.sla.delay_ms:g} ms")


def _close_attempt(record: SliceRecord, negotiation: Negotiation) -> list[Effect]:
    answers = [answer_to(ask) for ask in negotiation.asks]
    attempt = Attempt(predicted_acceptance=negotiation.predicted_acceptance, answers=answers)
    attempts, failure = negotiation.attempts, summary(answers)
    attempts.append(attempt)
    note(record, f"attempt {len(attempts)}: {failure or 'every domain accepted'}", attempt=attempt)
    if not failure:
        used = {answer.provider for answer in answers}
        spared = {x.provider: x for x in negotiation.spared or () if x.provider not in used}
        record.spared = list(spared.values()) or None
    if len(attempts) > 1 or answers_with("unreachable", attempts):
        return []
    outcome = "refused" if failure else "accepted"
    return [Count("first attempt", outcome, negotiation.predicted_acceptance)]


def _succeed(record: SliceRecord, negotiation: Negotiation, new: list[Reservation]) -> list[Effect]:
    holdings.give_up_asks(record, negotiation, but=(held.reservation_id for held in new))
    negotiation.asks, domains = [], domains_of(record, negotiation)
    if alone := negotiation.domain and not negotiation.resplit:
        new = new + [x for x in record.allocations + record.lost if x.domain not in domains]
    # What was planned around the old shares, or for the same need, is of no more use.
    outdated = [
        each
        for each in record.negotiations
        if each.domain and (not alone or each.domain == negotiation.domain)
    ]
    holdings.drop(record, outdated)
    effects = _POLICIES[negotiation.purpose].succeed(record, negotiation, new)
    holdings.drop(record, [negotiation])
    return effects


def no_plan(record: SliceRecord, event: NoPlan) -> list[Effect]:
    """A request for which there is no plan at all raises its error, and nothing of it is stored."""
    negotiation, error = event.negotiation, event.error
    if error and is_new(record, negotiation):
        raise error
    effects = _POLICIES[negotiation.purpose].fail(record, event)
    holdings.drop(record, [negotiation])
    # A fault of the planner's is not the providers' refusal.
    faulty = error and not (event.constraint or isinstance(error, OverloadedError))
    return [*effects, Reject(error)] if error and faulty and not negotiation.domain else effects


def _take(record: SliceRecord, new: list[Reservation]) -> list[Reservation]:
    """Only now may what they replace be released."""
    replaced = holdings.hold(record, new)
    holdings.give_up(record, [old for old in replaced if not record.on_circuit_of(old)])
    for old in replaced:
        if old.lost and (successor := holdings.in_domain(record.allocations, old.domain)):
            successor.rebuilds = old.rebuilds
        record.backoffs.pop(old.domain, None)
    return replaced


def _admitted(
    record: SliceRecord, negotiation: Negotiation, new: list[Reservation]
) -> list[Effect]:
    _take(record, new)
    _record_effort(record, negotiation, -1)
    record.verdict = record.suggested_delay_ms = None
    note(record, "every domain holds it", SliceState.ACTIVE)
    return [Count("admission", "admitted")]


def _not_admitted(record: SliceRecord, event: NoPlan) -> list[Effect]:
    negotiation = event.negotiation
    outcome, cause = _record_failure(record, event)
    if negotiation.attempts:
        _record_effort(record, negotiation, 0)
    if event.final or not was_scheduled(record):
        note(record, cause, SliceState.FAILED)
        return [Count("admission", outcome)]
    # A booking has no client at hand who would try again.
    backoff = _back_off(record, START, negotiation, cause)
    doubt(record, f"it is past its start: {cause}")
    note(record, f"{cause}; trying again in {backoff.at - record.clock:.3g} s")
    return []


def _record_effort(record: SliceRecord, negotiation: Negotiation, attempt: int) -> None:
    record.attempts = len(negotiation.attempts)
    shares = negotiation.attempts[attempt].answers
    record.predicted_acceptance = math.prod(share.predicted_acceptance for share in shares)


def _record_failure(record: SliceRecord, event: NoPlan) -> tuple[str, str]:
    """Return the outcome and its cause."""
    if not (count := len(event.negotiation.attempts)):
        return "infeasible", f"no plan is possible: {event.error}"
    record.verdict = answers = verdict(event.negotiation.attempts)
    record.suggested_delay_ms = event.suggested_delay_ms
    outcome = "refused" if any(x.outcome == "refused" for x in answers) else "unreachable"
    return outcome, f"not admitted in {count} attempt{'s' * (count > 1)}: {summary(answers)}"


def take_terms(record: SliceRecord, negotiation: Negotiation) -> None:
    """Make a change's SLA and its other fields the slice's."""
    record.sla, record.pins = negotiation.sla or record.sla, negotiation.pins
    set_fields(record, SliceChange.model_validate(negotiation.fields or {}))
    end_change(record, "made")


def set_fields(record: SliceRecord, change: SliceChange) -> None:
    for name in change.model_fields_set:
        setattr(record, name, getattr(change, name))


def end_change(record: SliceRecord, outcome: str, reason: str | None = None) -> None:
    if (last := record.last_change) and last.outcome == "pending":
        record.last_change = last.model_copy(update={"outcome": outcome, "reason": reason})


def _changed(record: SliceRecord, negotiation: Negotiation, new: list[Reservation]) -> list[Effect]:
    take_terms(record, negotiation)
    _take(record, new)
    record.attempts = len(negotiation.attempts) or record.attempts
    record.predicted_acceptance = math.prod(held.predicted_acceptance for held in new)
    note(record, "changed: every domain holds the new SLA", holdings.holding_state(record))
    return []


def _unchanged(record: SliceRecord, event: NoPlan) -> list[Effect]:
    outcome, cause = _record_failure(record, event)
    if outcome == "infeasible":
        outcome, cause = "interrupted", f"interrupted: {cause}"
    end_change(record, outcome, f"the change was {cause}")
    note(record, f"unchanged, because the change was {cause}")
    return []


def _repaired(
    record: SliceRecord, negotiation: Negotiation, new: list[Reservation]
) -> list[Effect]:
    overran = {x.reservation_id: x.provider for x in record.risks if x.kind == "budget-overrun"}
    was_degraded = record.state is SliceState.DEGRADED
    replaced = _take(record, new)
    if any(old.reservation_id in overran for old in replaced):
        earlier = _recent_hold_down(record) or HoldDown(0, 0, [])
        providers = [*earlier.providers, *overran.values()][-_PROVIDERS_REMEMBERED:]
        record.hold_down = HoldDown(record.clock, earlier.count + 1, providers)
    state, to = holdings.holding_state(record), {held.domain: held.provider for held in new}
    if negotiation.purpose == "move":
        steps = ", ".join(f"from {old.provider} to {to[old.domain]}" for old in replaced)
        healed = was_degraded and state is SliceState.ACTIVE
        reason = f"{'healed' if healed else 'moved'}: {steps}"
    elif len(record.allocations) == len(record.sla.domains or ()):
        reason = "healed: every domain holds it again"
    else:
        reason = f"{negotiation.domain} holds it again, and another domain does not yet"
    note(record, reason, state)
    return [Count("repair", "moved" if negotiation.purpose == "move" else "healed")]


def _not_repaired(record: SliceRecord, event: NoPlan) -> list[Effect]:
    negotiation, domain = event.negotiation, event.negotiation.domain or ""
    cause = summary(verdict(negotiation.attempts)) or obstacle(event)
    is_news = not negotiation.resplit and cause != record.backoffs.get(domain, Backoff()).cause
    backoff = _back_off(record, domain, negotiation, cause)
    backoff.resplit = len(record.sla.domains or ()) > 1 and not negotiation.resplit
    hopeless = not (negotiation.attempts or backoff.resplit or backoff.answers)
    held = holdings.in_domain(record.allocations + record.lost, domain)
    # An evacuation has to end, so it gives a slice up that cannot move now.
    if held and held.evacuation and (hopeless or backoff.rounds >= _ROUNDS_OF_AN_EVACUATION):
        held.obstacle = held.obstacle or summary(backoff.answers) or cause
    if negotiation.attempts or is_news:
        note(record, f"{_POLICIES[negotiation.purpose].failure} yet: {cause}")
    return []


def obstacle(event: NoPlan) -> str:
    """A move excludes the provider that it leaves, which the slice's owner knows nothing of."""
    if event.constraint in ("exclude", "pin"):
        return "no other provider may take it: none is left by pins, exclusions and interconnects"
    return str(event.error)


def _back_off(record: SliceRecord, key: str, negotiation: Negotiation, cause: str) -> Backoff:
    backoff = record.backoffs.setdefault(key, Backoff())
    if negotiation.resplit:
        return backoff
    backoff.at, backoff.cause = record.clock + timing.ROUNDS.after(backoff.rounds), cause
    backoff.rounds += 1
    answers = (answer for attempt in negotiation.attempts for answer in attempt.answers)
    failed = {x.provider: x for x in answers if x.outcome in ("refused", "unreachable")}
    earlier = {answer.provider: answer for answer in backoff.answers}
    # Each round avoids those that failed before, until it has had to go back to one of them.
    backoff.answers = list((failed if earlier.keys() & failed else earlier | failed).values())
    return backoff


class _Policy(NamedTuple):
    succeed: Callable[[SliceRecord, Negotiation, list[Reservation]], list[Effect]]
    fail: Callable[[SliceRecord, NoPlan], list[Effect]]
    failure: str = ""


_POLICIES: dict[Purpose, _Policy] = {
    "admit": _Policy(_admitted, _not_admitted),
    "change": _Policy(_changed, _unchanged),
    "heal": _Policy(_repaired, _not_repaired, "a reservation is lost and could not be replaced"),
    "move": _Policy(_repaired, _not_repaired, "it could not be moved"),
}
