"""Carrying out the machine's calls to controllers, and putting their results into its words."""

import asyncio
from dataclasses import dataclass, field
from functools import partial

from railslice.learning.advisor import Advisor
from railslice.providers.drivers.base import Accepted, Failed, Order, Pending, Refused
from railslice.providers.gate import DownError
from railslice.providers.http import CallError, ControllerBusyError, NotSentError
from railslice.providers.registry import Provider, Registry
from railslice.providers.turns import Lane
from railslice.records import Reservation, SliceRecord
from railslice.slices.machine import timing
from railslice.slices.machine.effects import Reserve
from railslice.slices.machine.events import Answered, Released

_UNKNOWN_HERE = "another replica has only just registered it"


def order_of(slice_id: str, held: Reservation, provider: Provider) -> Order:
    return Order(
        held.reservation_id,
        slice_id,
        held.delay_ms,
        held.throughput_mbps,
        held.remote_id,
        site=held.site,
        site_settings=provider.settings_for(held.site),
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
        try:
            reply = await provider.gate.reserve(
                order,
                lane,
                sent=ask.sent,
                pending=ask.sent and ask.since is not None,
                on_send=partial(setattr, asking, "sent", True),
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
                return answer("failed", reply.reason, reply.remote_id, sent=reply.leftover)

    async def release(
        self, slice_id: str, held: Reservation, lane: Lane, patience_s: float
    ) -> Released:
        result = partial(Released, held.reservation_id)
        soon_s = timing.RELEASES.first_s
        if (provider := self._registry.providers.get(held.provider)) is None:
            return result("later", pause_s=soon_s)
        gate = provider.gate
        if not (held.remote_id or gate.driver.can_find):
            lost = "the answer that named it was lost"
            return result("untraceable", lost, pause_s=gate.limits.call_timeout_s)
        try:
            reply = await gate.release(order_of(slice_id, held, provider), lane, patience_s)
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
            return result("failed", str(error))
        if isinstance(reply, Pending):
            return result("later", None, reply.remote_id, reply.retry_after_s or soon_s)
        return result("leaked", reply.reason) if reply else result("done")
