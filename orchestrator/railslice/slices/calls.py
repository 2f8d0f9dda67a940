"""Carrying out the machine's calls to controllers, and putting their results into its words."""

import asyncio
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from railslice.learning.advisor import Advisor
from railslice.providers.absence import UnprovenAbsenceError
from railslice.providers.claims import taken
from railslice.providers.drivers.base import Accepted, Failed, Order, Pending, Refused
from railslice.providers.gate import DownError
from railslice.providers.http import CallError, ControllerBusyError, NotSentError
from railslice.providers.listings import Listing
from railslice.providers.registry import Provider, Registry
from railslice.providers.turns import Lane
from railslice.records import Reservation, SliceRecord
from railslice.slices.machine import timing
from railslice.slices.machine.effects import Reserve
from railslice.slices.machine.events import Answered, Released
from railslice.store.batching import Batcher
from railslice.store.errors import StoreUnavailableError

_UNKNOWN_HERE = "another replica has only just registered it"
_RIVAL_PAUSE_S = 0.25


def order_of(slice_id: str, held: Reservation, provider: Provider) -> Order:
    return Order(
        held.reservation_id,
        slice_id,
        held.delay_ms,
        held.throughput_mbps,
        held.remote_id,
        site=held.site,
        site_settings=provider.settings_for(held.site),
        repeated=bool(held.failed_releases),
    )


@dataclass(slots=True)
class Asking:
    """How far one call has got. It is read when the call is to be withdrawn."""

    reservation_id: str
    repeatable: bool = True
    sent: bool = False
    has_remote_id: bool = False
    task: asyncio.Task[Answered] = field(init=False)

    def withdraw(self) -> Answered | None:
        """Cancel it, unless its answer is the only way to learn what there is to release."""
        if (self.sent and not (self.repeatable or self.has_remote_id)) or not self.task.cancel():
            return None
        return Answered(
            self.reservation_id, "withdrawn", sent=self.sent, repeatable=self.repeatable
        )


class Calls:
    def __init__(self, registry: Registry, advisor: Advisor) -> None:
        self._registry = registry
        self._advisor = advisor
        self._listings: dict[str, Batcher[tuple[Provider, str], bool]] = {}

    def reserve(self, record: SliceRecord, call: Reserve, lane: Lane) -> Asking:
        ask, held = call.ask, call.ask.reservation
        provider = self._registry.providers.get(held.provider)
        repeatable = provider is None or provider.gate.driver.can_find
        asking = Asking(held.reservation_id, repeatable, ask.sent, bool(held.remote_id))
        asking.task = asyncio.create_task(self._reserve(record, call, provider, lane, asking))
        return asking

    async def _reserve(
        self,
        record: SliceRecord,
        call: Reserve,
        provider: Provider | None,
        lane: Lane,
        asking: Asking,
    ) -> Answered:
        ask, held = call.ask, call.ask.reservation
        if provider is None:
            return Answered(held.reservation_id, "silent", _UNKNOWN_HERE, sent=ask.sent)
        answer = partial(
            Answered,
            held.reservation_id,
            repeatable=asking.repeatable,
            patience_s=provider.gate.limits.provision_timeout_s,
        )
        order = order_of(record.id, held, provider)
        order.not_enforced = record.not_enforced
        had = (x for x in record.allocations + record.lost if x.provider == provider.id)
        order.replaces = next((x.reservation_id for x in had), None)
        previous = record.on_circuit_of(held)
        unclaimed = provider.claims(held.site, held.claims) and not (ask.since or held.held_since)
        if unclaimed and (stop := await self._rivalry(provider, held, previous)):
            return answer(*stop, sent=ask.sent, pause_s=_RIVAL_PAUSE_S)
        try:
            reply = await provider.gate.reserve(
                order,
                lane,
                sent=ask.sent,
                pending=ask.sent and ask.since is not None,
                on_send=partial(setattr, asking, "sent", True),
                previous=order_of(record.id, previous, provider) if previous else None,
            )
        except ControllerBusyError as busy:
            sla, providers = call.negotiation.sla or record.sla, self._registry.providers
            others = self._advisor.allowed(sla, held.domain) - self._registry.down - {provider.id}
            elsewhere = not all(providers[id].gate.dispatcher.congested for id in others)
            return answer(
                "busy", str(busy), sent=busy.sent, pause_s=busy.pause_s, elsewhere=elsewhere
            )
        except CallError as error:
            return answer("silent", str(error), sent=error.sent)
        match reply:
            case Accepted():
                return answer("accepted", None, reply.remote_id)
            case Pending():
                return answer("pending", None, reply.remote_id, pause_s=reply.retry_after_s)
            case Refused():
                return answer("refused", reply.reason, reply.remote_id, sent=reply.leftover)
            case Failed():
                # What it has once named, it may still hold.
                kept = reply.leftover or bool(ask.since and held.remote_id)
                return answer("failed", reply.reason, reply.remote_id, sent=kept)

    async def _rivalry(
        self, provider: Provider, held: Reservation, previous: Reservation | None
    ) -> tuple[Literal["failed", "blocked"], str] | None:
        """Of two new reservations that cannot share, the older waits until the other has gone."""
        claims = self._advisor.claims
        try:
            rivals = await claims.rivals(provider, claims.of(held))
        except StoreUnavailableError:
            return "blocked", "the database does not say who else is there"
        own = {held.reservation_id, previous and previous.reservation_id}
        rivals = [each for each in rivals if each.held.reservation_id not in own]
        if previous:
            # A change in place takes nothing that its slice does not have.
            rivals = [each for each in rivals if each.held.shares_circuit(held)]
        for rival in rivals:
            is_first = rival.held.held_since or rival.held.reservation_id < held.reservation_id
            if is_first and not rival.leaving:
                return "failed", taken(rival)
        return ("blocked", taken(rivals[0])) if rivals else None

    async def release(
        self,
        slice_id: str,
        held: Reservation,
        lane: Lane,
        patience_s: float,
        restore: Reservation | None = None,
    ) -> Released:
        result = partial(Released, held.reservation_id)
        soon_s = timing.RELEASES.first_s
        if (provider := self._registry.providers.get(held.provider)) is None:
            return result("later", pause_s=soon_s)
        gate, order = provider.gate, order_of(slice_id, held, provider)
        if not (held.remote_id or gate.driver.can_find):
            lost = "the answer that named it was lost"
            return result("untraceable", lost, pause_s=gate.limits.call_timeout_s)
        put_off = partial(result, patience_s=gate.limits.provision_timeout_s)
        try:
            if restore:
                back = order_of(slice_id, restore, provider)
                if begun := bool(held.restoring):
                    back.remote_id = held.remote_id
                change = await gate.reserve(back, lane, sent=begun, pending=begun, previous=order)
                if isinstance(change, Pending):
                    return put_off(
                        "restoring", None, change.remote_id, change.retry_after_s or soon_s
                    )
                # If it cannot be changed back, an audit finds the allocation lost.
                return result("done")
            reply = await self._release(provider, order, lane, patience_s)
        except ControllerBusyError as busy:
            return result("later", pause_s=busy.pause_s)
        except DownError as down:
            # Each try is a write, and a provider that is down may have thousands waiting.
            return result(
                "later", pause_s=min(max(soon_s, down.for_s / 4), timing.RELEASES.longest_s)
            )
        except NotSentError:
            return result("later", pause_s=soon_s)
        except CallError as error:
            return put_off("failed", str(error))
        if isinstance(reply, Pending):
            return put_off("later", None, reply.remote_id, reply.retry_after_s or soon_s)
        return result("leaked", reply.reason) if reply else result("done")

    async def _release(
        self, provider: Provider, order: Order, lane: Lane, patience_s: float
    ) -> Pending | Failed | None:
        try:
            return await provider.gate.release(order, lane, patience_s)
        except UnprovenAbsenceError:
            if await self._may_hold(provider, order):
                raise
            return None

    async def _may_hold(self, provider: Provider, order: Order) -> bool:
        if not provider.gate.driver.can_list:
            return not provider.gate.driver.can_read or await provider.gate.holds(order)
        listings = self._listings.setdefault(provider.id, Batcher(_are_listed))
        return await listings.submit((provider, order.reservation_id))


async def _are_listed(asked: list[tuple[Provider, str]]) -> list[bool]:
    """One listing answers for all the releases that wait for it."""
    listed = (await Listing(asked[-1][0].gate, 0).holdings()).listed_ms
    return [id in listed for _, id in asked]
