"""Believing the controllers about a slice that a restored database is behind on."""

import math
from dataclasses import replace

from railslice.records import Reservation, SliceRecord
from railslice.slices.machine import holdings, negotiation
from railslice.slices.machine.events import Adopted
from railslice.slices.machine.history import note
from railslice_proto import limits


def adopt(record: SliceRecord, event: Adopted) -> None:
    """In each domain the newest reservation that is held stays, and the SLA is made to fit."""
    known = {held.reservation_id for held in record.reservations()}
    found = [replace(held) for held in event.found if held.reservation_id not in known]
    had = record.allocations + record.lost
    for held in found:
        for old in record.reservations():
            if held.remote_id and (held.provider, held.remote_id) == (old.provider, old.remote_id):
                # It was changed in place.
                held.circuit = old.circuit or old.reservation_id
    # Ids sort by time.
    candidates = sorted(record.in_use() + found, key=lambda held: held.reservation_id)
    newest = {
        x.domain: x for x in candidates if x.reservation_id in event.held and not record.deleted
    }
    holdings.give_up(record, [held for held in found if newest.get(held.domain) is not held])
    if not (new := [held for held in newest.values() if held not in had]):
        return
    request = record.request()
    if request and request.sla and any(x in found or x in record.tentative(request) for x in new):
        negotiation.take_terms(record, request)
    negotiation.end_change(record, "interrupted", "the database was restored")
    for each in record.negotiations:
        holdings.give_up_asks(record, each, but=(held.reservation_id for held in new))
    record.negotiations, record.backoffs = [], {}
    for held in newest.values():
        held.lost = held.down = held.retry_at = None
    # Where nothing is known to be held, audits and healing see to what is on record.
    domains = record.sla.domains or []
    chosen = [*newest.values(), *(x for x in had if x.domain in domains and x.domain not in newest)]
    domains = domains + [x for x in event.all_domains if x in newest and x not in domains]
    _fit_sla(record, domains, chosen, [held for held in new if held in found])
    holdings.give_up(record, holdings.hold(record, chosen))
    record.predicted_acceptance = math.prod(each.predicted_acceptance for each in chosen)
    record.verdict = record.suggested_delay_ms = None
    note(
        record, "adopted in a recovery, as the controllers hold it", holdings.holding_state(record)
    )


def _fit_sla(
    record: SliceRecord, domains: list[str], chosen: list[Reservation], found: list[Reservation]
) -> None:
    sla, terms = record.sla, dict[str, object](domains=domains)
    total_ms = min(math.fsum(each.delay_ms for each in chosen), limits.MAX_DELAY_MS)
    # Shares use up their budget, so other shares mean another budget.
    other_shares = found and len(chosen) == len(domains)
    if (other_shares or total_ms > sla.delay_ms) and not 1 - 1e-6 < total_ms / sla.delay_ms <= 1:
        terms["delay_ms"] = max(total_ms, limits.MIN_BUDGET_MS)
    if carried := [each.throughput_mbps for each in found if each.throughput_mbps]:
        terms["throughput_mbps"] = min(carried)
    terms["site"] = site = next((each.site for each in found if each.site), sla.site)
    for each in found:
        each.site = site
    record.sla = sla.model_copy(update=terms)
