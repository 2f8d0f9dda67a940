"""What a slice holds against what it should hold, domain by domain, and changing what it holds."""

import math
from collections.abc import Iterable, Iterator

from railslice.records import HOLDING, Negotiation, Purpose, Reservation, Risk, SliceRecord
from railslice.slices.machine import timing
from railslice_proto.plans import Sla
from railslice_proto.slices import SliceState

# Controllers round what they list.
_TOLERANCE, _TOLERANCE_MS = 0.02, 0.01


def overruns(delivered_ms: float, promised_ms: float) -> bool:
    return delivered_ms > promised_ms * (1 + _TOLERANCE) + _TOLERANCE_MS


def path_of(record: SliceRecord) -> tuple[str, ...]:
    return tuple(held.reservation_id for held in record.allocations)


def in_domain(reservations: Iterable[Reservation], domain: str | None) -> Reservation | None:
    return next((each for each in reservations if each.domain == domain), None)


def holding_state(record: SliceRecord) -> SliceState:
    whole = len(record.allocations) == len(record.sla.domains or ())
    overrun = any(risk.kind == "budget-overrun" for risk in record.risks)
    return SliceState.ACTIVE if whole and not overrun else SliceState.DEGRADED


def risks_under(record: SliceRecord, sla: Sla) -> list[Risk]:
    """A delay that overran one budget may fit another."""
    return [
        risk
        for risk in record.risks
        if risk.kind != "budget-overrun"
        or overruns(risk.delivered_ms or 0, sla.delay_ms)
        or sla.delay_ms <= (risk.promised_ms or 0)
    ]


def reasons_to_leave(record: SliceRecord, held: Reservation, sla: Sla | None = None) -> set[str]:
    """The kinds of the risks for which an allocation is to be replaced, and "evacuation"."""
    risks = risks_under(record, sla) if sla else record.risks
    reasons: set[str] = {
        x.kind for x in risks if x.leave and x.reservation_id == held.reservation_id
    }
    return reasons | {"evacuation"} if held.evacuation and not held.obstacle else reasons


def need(record: SliceRecord, domain: str | None) -> Purpose | None:
    if (held := in_domain(record.allocations, domain)) is None:
        return "heal"
    return "move" if reasons_to_leave(record, held) else None


def repairs(record: SliceRecord) -> Iterator[tuple[float, str, Purpose]]:
    """Each domain that needs a repair and has none under way, with the time at which it is due."""
    sound = record.state is SliceState.ACTIVE and not record.risks
    if record.state not in HOLDING or (sound and not any(x.evacuation for x in record.allocations)):
        return
    busy = {each.domain for each in record.negotiations if not each.resplit}
    for domain in record.sla.domains or ():
        if domain not in busy and (purpose := need(record, domain)):
            backoff, held = record.backoffs.get(domain), in_domain(record.allocations, domain)
            at, hold_down = backoff.at if backoff else 0.0, record.hold_down
            if hold_down and held and reasons_to_leave(record, held) == {"budget-overrun"}:
                at = max(at, hold_down.last_at + timing.HOLD_DOWN.after(hold_down.count - 1))
            yield at, domain, purpose


def beside(record: SliceRecord, domain: str) -> list[Reservation]:
    """What the other domains hold, or may come to hold while this one is being replaced."""
    repairing = (each for each in record.negotiations if each.domain and not each.resplit)
    coming = [held for each in repairing for held in record.tentative(each)]
    return [x for x in record.allocations + record.lost + coming if x.domain != domain]


def share_for(record: SliceRecord, domain: str) -> float:
    """The delay that the other domains leave, however their own repairs turn out."""
    budget_ms, others = record.sla.delay_ms, beside(record, domain)
    taken = {x.domain: max(y.delay_ms for y in others if y.domain == x.domain) for x in others}
    # The margin keeps the sum within the budget in whatever order it is rounded.
    left_ms = budget_ms - math.fsum(taken.values()) - len(taken) * math.ulp(budget_ms)
    # A domain whose provider was written off has no share on record.
    bare = len(record.sla.domains or ()) - len(taken) - 1
    own = in_domain(record.allocations + record.lost, domain)
    return min(left_ms, own.delay_ms) if bare and own else left_ms / (bare + 1)


def give_up(record: SliceRecord, reservations: list[Reservation]) -> None:
    for held in reservations:
        # It was set for polling, and a release need not wait for that.
        held.retry_at = None
    record.unwanted += reservations


def give_up_asks(record: SliceRecord, negotiation: Negotiation, but: Iterable[str] = ()) -> None:
    """Give up what a negotiation has reserved or is reserving, except for these ids."""
    going = {held.reservation_id for held in record.tentative(negotiation)}.difference(but)
    for ask in negotiation.asks:
        # Only under a lease can a call have left without the record saying so.
        may_be_sent = ask.sent or (record.leased_by and not ask.held_back)
        if ask.reservation.reservation_id in going and may_be_sent:
            ask.reservation.in_doubt = (ask.outcome is None and bool(record.leased_by)) or None
            give_up(record, [ask.reservation])


def hand_over_circuits(record: SliceRecord) -> None:
    """Forget what was given up, if releasing it would take a circuit from another reservation.

    That leaves those that have to be changed back into an allocation.
    """
    if record.unwanted and any(held.circuit for held in record.reservations()):
        sent = (ask for each in record.negotiations for ask in each.asks if ask.sent)
        heirs = [x.reservation for x in sent if x.reservation in record.tentative()] + record.lost
        record.unwanted = [x for x in record.unwanted if not any(map(x.shares_circuit, heirs))]


def drop(record: SliceRecord, negotiations: Iterable[Negotiation]) -> None:
    for negotiation in list(negotiations):
        give_up_asks(record, negotiation)
        record.negotiations = [each for each in record.negotiations if each is not negotiation]


def hold(record: SliceRecord, reservations: list[Reservation]) -> list[Reservation]:
    """Make these the slice's own, one for each domain, and return those that they displace."""
    had = {held.reservation_id: held for held in record.allocations + record.lost}
    order = record.sla.domains or []
    # One that was kept may have been lost or marked since it was planned with.
    now = [had.pop(held.reservation_id, held) for held in reservations]
    now.sort(key=lambda held: order.index(held.domain))
    record.allocations = [held for held in now if not held.lost]
    record.lost = [held for held in now if held.lost]
    gone = [risk.kind for risk in record.risks if risk.reservation_id in had]
    # A sum that overran the budget has other terms now.
    record.risks = [
        risk
        for risk in risks_under(record, record.sla)
        if risk.reservation_id not in had
        and not (risk.kind == "budget-overrun" and risk.kind in gone)
    ]
    for negotiation in record.negotiations:
        # A plan that counted on one of these is made again, as is one that would change it.
        negotiation.asks = [x for x in negotiation.asks if x.reservation.reservation_id not in had]
        changing = (x for x in record.tentative(negotiation) if x.circuit)
        ended = [x for x in changing if not record.on_circuit_of(x)]
        if ended:
            rest = [x for x in negotiation.asks if x.reservation not in ended]
            give_up_asks(record, negotiation, but=(x.reservation.reservation_id for x in rest))
            negotiation.asks = rest
    return list(had.values())
