"""Comparing what a controller holds with what is on record, and acting on the difference."""

import asyncio
import random
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field

from railslice import logs
from railslice.background import Strain, logged
from railslice.ids import ReservationIds
from railslice.metrics import Metrics
from railslice.providers.claims import Claims
from railslice.providers.drivers.base import Listed, Order
from railslice.providers.http import CallError, ControllerBusyError
from railslice.providers.listings import Listing
from railslice.providers.registry import Provider, Registry
from railslice.providers.turns import Lane, Priority
from railslice.records import Reservation, SliceRecord
from railslice.slices.calls import order_of
from railslice.slices.machine import timing
from railslice.slices.machine.events import Found, Lost
from railslice.slices.observers.deliveries import Monitor
from railslice.slices.recovery.guard import Guard
from railslice.slices.runner import Runner
from railslice.store.reservations import Tally
from railslice.store.store import Store

_FIRST_AUDITS_AT_ONCE = 64
_STRAYS_AT_ONCE = 1000
_READS_PER_AUDIT, _MOST_READS = 10, 100
_SECOND_LOOK_S = 1.0
# For which an audit waits at a busy listing, which may be limited to one read a minute.
_LONGEST_PAUSE_S = 60.0
# Under strain, an audit waits for a second interval, and a second for each so many reservations.
_LISTED_FOR_A_SECOND, _LONGEST_DELAY_S = 500, 60.0
_RELEASES = Lane(Priority.RELEASE)
_UNLISTED = "it lacks {} that were accepted, so it may lag or be cut short"
_ENTANGLED = "it has {} of ours that cannot be released yet, as they share with one in use"


@dataclass(slots=True)
class _Watch:
    """What the audits of one provider remember."""

    provider: Provider
    listing: Listing
    # The allocations that the last audit missed, each with when it was first missed.
    suspects: dict[str, float] = field(default_factory=dict)
    # Whether one of them is new, so that a second look is due.
    alarmed: bool = False
    # What the last listing showed, and the suspects that went missing when it shrank.
    listed: Collection[str] = ()
    dropped: set[str] = field(default_factory=set)
    # What the operator should know of the last audit.
    remark: str | None = None
    # The allocations that it lists as down, each with when it first did.
    down: dict[str, float] = field(default_factory=dict)
    # Without a listing, the reservations are read in turn, and this was the last.
    last_read: str = ""
    # What was on record when the last audit found nothing to follow up.
    agreed: Tally | None = None


class Auditor:
    def __init__(
        self,
        store: Store,
        registry: Registry,
        claims: Claims,
        ids: ReservationIds,
        runner: Runner,
        guard: Guard,
        monitor: Monitor,
        metrics: Metrics,
    ) -> None:
        self._store = store
        self._registry = registry
        self._claims = claims
        self._ids = ids
        self._runner = runner
        self._guard = guard
        self._monitor = monitor
        self._metrics = metrics
        self._first_audits = asyncio.Semaphore(_FIRST_AUDITS_AT_ONCE)

    async def watch(self, provider: Provider) -> None:
        if not provider.gate.driver.can_list:
            self._guard.looked_at(provider.id, readable=True)
            if not provider.gate.driver.can_read:
                return
        watch = _Watch(provider, Listing(provider.gate, _LONGEST_PAUSE_S))
        async with self._first_audits:
            pause_s = await self._audit(watch)
        # A random start spreads the providers' audits over the interval.
        pause_s = pause_s or random.uniform(0.2, 1) * provider.gate.limits.audit_interval_s
        while True:
            await self._pause(watch, pause_s)
            provider.audit_now.clear()
            pause_s = await self._audit(watch)

    async def _pause(self, watch: _Watch, pause_s: float | None) -> None:
        """The usual pause is drawn out while the service is at full stretch."""
        provider, strain = watch.provider, Strain()
        interval_s = provider.gate.limits.audit_interval_s
        waits = [pause_s or interval_s]
        if pause_s is None and not watch.suspects:
            extra_s = interval_s + len(watch.listed) / _LISTED_FOR_A_SECOND
            waits += [1.0] * int(min(extra_s, _LONGEST_DELAY_S))
        for wait_s in waits:
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await provider.audit_now.wait()
            if provider.audit_now.is_set() or not strain.is_high():
                break

    async def _audit(self, watch: _Watch) -> float | None:
        """Return the pause before the next audit, if it is not to be the usual one."""
        provider = watch.provider
        soon_s = min(provider.gate.limits.audit_interval_s, _SECOND_LOOK_S)
        watch.remark = None
        with logged("audit"):
            try:
                await (self._compare if provider.gate.driver.can_list else self._sample)(watch)
            except CallError as error:
                self._metrics.audit_failures.labels(provider.id).inc()
                if provider.audit_error != str(error):
                    logs.warning("audit failed", provider=provider.id, cause=str(error))
                provider.audit_error = str(error)
                if isinstance(error, ControllerBusyError):
                    return max(error.pause_s, soon_s)
            else:
                provider.audit_error = watch.remark
                return soon_s if watch.alarmed or watch.down else None
            finally:
                self._guard.looked_at(provider.id, readable=False)
        return None

    async def _compare(self, watch: _Watch) -> None:
        provider = watch.provider
        tally, agreed, watch.agreed = (
            await self._store.reservations.tally(provider.id),
            watch.agreed,
            None,
        )
        holdings = await watch.listing.holdings() if tally == agreed else None
        if holdings and holdings.unchanged:
            self._guard.looked_at(provider.id, readable=True)
            watch.agreed = agreed
            return
        promised_ms, lost = await self._store.reservations.at(provider.id)
        holdings = holdings or await watch.listing.holdings()
        recorded, listed = promised_ms.keys(), holdings.listed_ms.keys()
        measured = self._monitor.listed(provider.id, promised_ms, holdings)
        # An id is stored before it is sent, so this misses none that was issued here.
        unrecorded = [id for id in listed - recorded if self._ids.is_ours(id)]
        _, strays, never_issued = await self._store.reservations.standing(unrecorded)
        # One that is down is nothing that a recovery could adopt.
        never_issued -= holdings.down
        if never_issued and self._store.shared:
            *_, never_issued = await self._store.reservations.standing(never_issued, sure=True)
        if never_issued:
            await self._guard.stop(provider.id, never_issued)
        self._guard.looked_at(provider.id, readable=True)
        await self._take_back(provider, (listed & lost) - holdings.down)
        if self._guard.stopped_at is not None:
            watch.suspects, watch.alarmed, watch.listed, watch.down = {}, False, (), {}
            return
        unlisted = recorded - lost - listed
        missing = await self._allocations(unlisted)
        if missing.keys() - watch.suspects or strays:
            # Most strays were released, and most of the missing accepted, while the listing was on
            # its way. A listing that is made from here on has to show them as they are.
            listed = (await watch.listing.holdings()).listed_ms.keys()
        missing = {id: held for id, held in missing.items() if id not in listed}
        # A listing that lags never drops what is held, and one that is cut short stays as long.
        shrunk = len(listed) < len(watch.listed) and any(id in watch.listed for id in missing)
        watch.dropped = set(missing) if shrunk else watch.dropped.intersection(missing)
        watch.listed = listed
        await self._judge(watch, missing)
        await self._judge_down(watch, (recorded & holdings.down) - lost)
        await self._release_strays(watch, listed & strays)
        if not (unlisted or unrecorded or lost or holdings.down or measured):
            watch.agreed = tally

    async def _judge_down(self, watch: _Watch, down: set[str]) -> None:
        now = time.monotonic()
        watch.down = {id: watch.down.get(id, now) for id in await self._allocations(down)}
        if dead := {id for id, since in watch.down.items() if now >= since + timing.DOWN_S}:
            await self._runner.submit_all(await self._slices_of(dead), Lost(dead, True, down=True))
            logs.warning("reservations down", provider=watch.provider.id, count=len(dead))

    async def _sample(self, watch: _Watch) -> None:
        """Read a few reservations, one at a time. While they turn out to be gone, read more."""
        provider = watch.provider
        recorded, lost = await self._store.reservations.at(provider.id)
        in_turn = sorted(
            recorded.keys() - watch.suspects.keys(), key=lambda id: (id <= watch.last_read, id)
        )
        del in_turn[min(_READS_PER_AUDIT + 2 * len(watch.suspects), _MOST_READS) :]
        watch.last_read = in_turn[-1] if in_turn else ""
        # Whenever a controller starts afresh, the oldest is among what it has forgotten.
        oldest = min(recorded.keys() - lost, default="")
        chosen = {*watch.suspects, *in_turn, oldest}
        records = await self._slices_of(chosen)
        holds = await _read_each(provider, records, chosen)
        if holds.get(oldest) is False and oldest not in in_turn and not watch.suspects:
            watch.last_read = oldest
        await self._take_back(provider, {id for id in lost if holds.get(id)})
        if self._guard.stopped_at is None:
            missing = await self._allocations([id for id in holds.keys() - lost if not holds[id]])
            watch.dropped = set(missing)
            await self._judge(watch, missing)

    async def _take_back(self, provider: Provider, found: set[str]) -> None:
        if found:
            await self._runner.submit_all(await self._slices_of(found), Found(found))
            logs.warning("reservations found", provider=provider.id, count=len(found))

    async def _judge(self, watch: _Watch, missing: dict[str, Reservation]) -> None:
        """Take for lost what two audits have missed, if the listing has had time to show it."""
        provider, earlier, now = watch.provider, watch.suspects, time.monotonic()
        if missing and not earlier:
            # If another copy of this database has moved it, the proof is where it went.
            for id in sorted(self._registry.domains.get(provider.spec.domain, ())):
                if id != provider.id:
                    self._registry.providers[id].audit_now.set()
        watch.suspects = {id: earlier.get(id, now) for id in missing}
        watch.alarmed = bool(missing.keys() - earlier)
        # Pages that shift as others are released can skip an item twice running.
        twice = {id: held for id, held in missing.items() if id in earlier}
        dropped, unlisted = watch.dropped.intersection(twice), set[str]()
        for id, held in twice.items():
            held_s = max(time.time() - (held.held_since or 0), now - earlier[id])
            if id not in dropped and held_s >= timing.UNLISTED.after(held.rebuilds or 0):
                unlisted.add(id)
        # These have replaced others that went unlisted too.
        if again := sum(bool(x.rebuilds) and id not in dropped for id, x in twice.items()):
            watch.remark = _UNLISTED.format(again)
        for gone, proven in ((dropped, True), (unlisted, False)):
            if gone:
                watch.alarmed = True
                provider.gate.dispatcher.start_slowly()
                await self._runner.submit_all(await self._slices_of(gone), Lost(gone, proven))
                logs.warning("reservations lost", provider=provider.id, count=len(gone))

    async def _release_strays(self, watch: _Watch, strays: set[str]) -> None:
        if not strays or not self._guard.permits_strays():
            return
        provider = watch.provider
        patience_s = min(provider.gate.limits.audit_interval_s, 5.0)
        orders = [Order(id, slice_id="", delay_ms=0.0) for id in sorted(strays)[:_STRAYS_AT_ONCE]]
        if provider in self._registry.exclusive:
            items = [x for x in (await watch.listing.details())[0] if x.reservation_id in strays]
            orders = [
                Order(x.reservation_id, "", 0.0, remote_id=x.remote_id)
                for x in items
                if not await self._is_entangled(provider, x)
            ]
            if left := len(items) - len(orders):
                watch.remark = _ENTANGLED.format(left)
        calls = (provider.gate.release(order, _RELEASES, patience_s) for order in orders)
        if count := (await asyncio.gather(*calls, return_exceptions=True)).count(None):
            self._metrics.repairs.labels("stray").inc(count)
            logs.warning("stray reservations released", provider=provider.id, count=count)

    async def _is_entangled(self, provider: Provider, stray: Listed) -> bool:
        """Whether its release would take down a reservation that cannot be mended in place."""
        return any(
            not (provider.gate.driver.can_change and x.held.held_since and not x.leaving)
            or x.held.remote_id == stray.remote_id
            for x in await self._claims.rivals(provider, provider.claims(stray.site))
        )

    async def _allocations(self, reservation_ids: Collection[str]) -> dict[str, Reservation]:
        """Those of these reservations that carry a slice, and are not being changed in place."""
        wanted = set(reservation_ids)
        return {
            held.reservation_id: held
            for record in await self._slices_of(wanted)
            for held in record.allocations
            if held.reservation_id in wanted
            and not any(map(held.shares_circuit, record.at_controllers()))
        }

    async def _slices_of(self, reservation_ids: Collection[str]) -> list[SliceRecord]:
        owners = (await self._store.reservations.standing(reservation_ids)).owners
        return await self._store.slices.load_all(sorted(set(owners.values())))


async def _read_each(
    provider: Provider, records: list[SliceRecord], ids: set[str]
) -> dict[str, bool]:
    """Say which are held. A read that fails is left out, unless most of them do."""
    holds: dict[str, bool] = {}
    errors: list[CallError] = []
    for record in records:
        for held in [x for x in record.allocations + record.lost if x.reservation_id in ids]:
            try:
                order = order_of(record.id, held, provider)
                holds[held.reservation_id] = await provider.gate.holds(order)
            except CallError as error:
                errors.append(error)
                if isinstance(error, ControllerBusyError) or len(errors) > len(holds) + 2:
                    raise
    if errors and not holds:
        raise errors[0]
    return holds
