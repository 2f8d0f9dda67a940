"""Forgetting all that a provider holds, without asking it, because it is gone for good."""

import asyncio

from railslice.errors import BusyError
from railslice.records import SliceRecord
from railslice.slices.machine.events import WrittenOff
from railslice.slices.runner import Runner
from railslice.store.slices import Filter
from railslice.store.store import Store

_TRIES = 50
_PAUSE_S = 0.1


async def write_off(store: Store, runner: Runner, provider_id: str) -> None:
    """The provider's slices are left degraded, and get healed elsewhere."""
    for _ in range(_TRIES):
        if not (ids := await store.slices.ids(Filter(provider=provider_id))):
            return
        waits = False
        async for records in store.slices.in_batches(ids):
            ready = [record for record in records if not _is_asking(record, provider_id)]
            waits |= len(ready) < len(records)
            await runner.submit_all(ready, WrittenOff(provider_id))
        if waits:
            await asyncio.sleep(_PAUSE_S)
    raise BusyError(f"some slices of {provider_id} are still being reserved or changed")


def _is_asking(record: SliceRecord, provider_id: str) -> bool:
    """Whether a first answer may be on its way, for which a client is waiting."""
    request = record.request()
    unanswered = [ask for ask in request.open_asks() if not ask.reason] if request else []
    return bool(record.leased_by) and any(x.reservation.provider == provider_id for x in unanswered)
