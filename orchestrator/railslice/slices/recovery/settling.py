"""Settling the differences between a restored or copied database and the controllers."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Awaitable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from railslice import logs
from railslice.errors import InvalidFieldError, WrongStateError
from railslice.ids import SLICE_ID, ReservationIds
from railslice.providers.drivers.base import Accepted, Listed, Order
from railslice.providers.http import CallError
from railslice.providers.listings import Listing
from railslice.providers.registry import Provider, Registry
from railslice.providers.turns import Lane, Priority
from railslice.records import Reservation, SliceRecord
from railslice.slices.calls import order_of
from railslice.slices.machine.events import Adopted, Restored, Vanished
from railslice.slices.recovery.guard import Guard
from railslice.slices.runner import Runner
from railslice.store.slices import Filter
from railslice.store.store import Store
from railslice_proto import limits, recovery
from railslice_proto.plans import Sla
from railslice_proto.recovery import Difference, RecoveryDecision, RecoveryResult
from railslice_proto.slices import SliceState

_LISTINGS_AT_ONCE = 64
_PATIENCE_S = 10.0
_MOST_OVERDUE = 10_000


@dataclass(slots=True)
class _Survey:
    unknown: list[tuple[Provider, Listed]] = field(default_factory=list)
    missing: list[tuple[SliceRecord, Reservation]] = field(default_factory=list)
    records: dict[str, SliceRecord] = field(default_factory=dict)
    listed: set[str] = field(default_factory=set)
    # Providers that list nothing of ours, as one does that is warming up.
    blank: set[str] = field(default_factory=set)
    unreadable: dict[str, str] = field(default_factory=dict)


class Recovery:
    def __init__(
        self,
        store: Store,
        registry: Registry,
        ids: ReservationIds,
        guard: Guard,
        runner: Runner,
        default_attempts: int,
    ) -> None:
        self._store = store
        self._registry = registry
        self._ids = ids
        self._guard = guard
        self._runner = runner
        self._default_attempts = default_attempts
        self._deciding = asyncio.Lock()

    async def notice_restore(self) -> None:
        """Call this at the start, before any work that was under way is taken for interrupted."""
        store = self._store
        if (provenance := await store.cluster.provenance()) != "unmoved":
            await store.events.leap()
        if provenance == "restored":
            ids = await store.slices.ids(Filter(with_work=True))
            async for records in store.slices.in_batches(ids):
                await self._runner.submit_all((x for x in records if x.negotiations), Restored())
        await store.cluster.settle_here()

    async def report(self) -> recovery.Recovery:
        return await self._describe(await self._survey())

    async def decide(self, decision: RecoveryDecision) -> RecoveryResult:
        async with self._deciding:
            survey = await self._survey()
            if self._guard.stopped_at is None:
                raise WrongStateError("there is nothing to recover: automatic work is running")
            unknown, missing = _chosen(survey, decision.ids)
            adopted = released = ended = 0
            if decision.action == "release":
                await self._store.reservations.retire([x.reservation_id for _, x in unknown])
                released = len(unknown)
                if len(unknown) < len(survey.unknown):
                    # Audits will release them, but only once everything is decided.
                    calls = (_release(provider, item) for provider, item in unknown)
                    await asyncio.gather(*calls, return_exceptions=True)
            else:
                adopted, ended = await self._adopt(survey, unknown, missing, bool(decision.ids))
            logs.warning("recovery decided", adopted=adopted, released=released, ended=ended)
            left = await self._survey()
            # What could not be read has not been settled.
            if not left.unknown and self._guard.proven_at.isdisjoint(left.unreadable):
                await self._guard.resume()
                for provider in self._registry.providers.values():
                    provider.audit_now.set()
            report = await self._describe(left)
            return RecoveryResult(**dict(report), adopted=adopted, released=released, ended=ended)

    async def _survey(self) -> _Survey:
        survey, places = _Survey(), asyncio.Semaphore(_LISTINGS_AT_ONCE)
        # Only what was an allocation before its listing was made can be missing from it.
        began_at = time.time()

        async def look(provider: Provider) -> set[str]:
            try:
                async with places:
                    recorded = await self._store.reservations.at(provider.id)
                    items, down = await Listing(provider.gate, _PATIENCE_S).details()
            except CallError as error:
                survey.unreadable[provider.id] = str(error)
                return set()
            ours = {x.reservation_id: x for x in items if self._ids.is_ours(x.reservation_id)}
            standing = await self._store.reservations.standing(
                ours.keys() - recorded.promised_ms.keys() - down
            )
            if standing.never_issued:
                await self._guard.stop(provider.id, standing.never_issued)
            survey.listed.update(ours)
            if not ours:
                survey.blank.add(provider.id)
            survey.unknown += [(provider, ours[id]) for id in sorted(standing.never_issued)]
            return recorded.promised_ms.keys() - ours.keys()

        listable = [each for each in self._registry.in_order() if each.gate.driver.can_list]
        unlisted = set[str]().union(*await asyncio.gather(*map(look, listable)))
        # One controller may be registered twice.
        survey.unknown.sort(key=lambda each: (each[1].reservation_id, each[0].id))
        survey.unknown = list({x.reservation_id: (at, x) for at, x in survey.unknown}.values())
        owners = (await self._store.reservations.standing(unlisted)).owners
        named = {x.slice_id for _, x in survey.unknown if SLICE_ID.fullmatch(x.slice_id or "")}
        records = await self._store.slices.load_all(
            sorted({*owners.values(), *filter(None, named)})
        )
        survey.records = {record.id: record for record in records}
        survey.missing = [
            (record, held)
            for record in records
            for held in record.allocations + record.lost
            if held.reservation_id in unlisted
            and not began_at <= (held.held_since or 0) <= time.time()
        ]
        return survey

    async def _adopt(
        self,
        survey: _Survey,
        unknown: list[tuple[Provider, Listed]],
        missing: list[tuple[SliceRecord, Reservation]],
        named: bool,
    ) -> tuple[int, int]:
        """Return how many reservations were adopted, and how many slices were ended."""
        found: dict[str, list[Reservation]] = defaultdict(list)
        for provider, item in unknown:
            if item.delay_ms is not None and SLICE_ID.fullmatch(item.slice_id or ""):
                found[str(item.slice_id)].append(
                    Reservation(
                        domain=provider.spec.domain,
                        provider=provider.id,
                        delay_ms=item.delay_ms,
                        predicted_acceptance=1.0,
                        reservation_id=item.reservation_id,
                        throughput_mbps=item.throughput_mbps,
                        site=item.site if item.site in self._registry.sites else None,
                        remote_id=item.remote_id,
                    )
                )
        # A listing that shows nothing at all proves nothing, unless the admin has named the slice.
        lacking = {of.id for of, held in missing if named or held.provider not in survey.blank}
        overtaken = {of.id for of, _ in missing if of.negotiations}
        replaced = {item.slice_id for _, item in survey.unknown}
        gone = {held.reservation_id for _, held in missing}

        ids = sorted(found.keys() | lacking | overtaken)
        records = [survey.records.get(id) or self._blank_slice(id) for id in ids]
        looks = (self._holds(x, found.get(x.id, []), survey.listed) for x in records)
        answers = await asyncio.gather(*looks)
        # A controller that has forgotten a deleted id takes a poll for a new reservation. That one
        # is listed afterwards, unlike one that a listing was hiding.
        polled = {id for holds in answers for id in gone.intersection(holds) if holds[id]}
        remade = polled & (await self._survey()).listed if polled else polled

        async def settle(record: SliceRecord, holds: dict[str, bool | None]) -> tuple[int, int]:
            news, tentative = (
                found.get(record.id, []),
                [x.reservation_id for x in record.tentative()],
            )
            if any(holds[id] is None for id in tentative):
                # It may be what carries the traffic, so nothing can be given up yet.
                logs.warning("slice left for the next recovery: a poll failed", slice=record.id)
                return 0, 0
            held = {id for id, is_held in holds.items() if is_held}
            if news or not held.isdisjoint(tentative):
                await self._runner.submit(record, Adopted(news, held, list(self._registry.domains)))
                return len(news), 0
            all_gone = all(x.reservation_id in gone for x in record.allocations + record.lost)
            proven = named or (held <= remade and None not in holds.values())
            if record.id in replaced or not (record.id in lacking and all_gone and proven):
                return 0, 0
            await self._runner.submit(record, Vanished(holds.keys()))
            return 0, 1

        counts = await asyncio.gather(*map(settle, records, answers))
        return sum(adopted for adopted, _ in counts), sum(ended for _, ended in counts)

    async def _holds(
        self, record: SliceRecord, found: list[Reservation], listed: set[str]
    ) -> dict[str, bool | None]:
        """Say of each reservation whether it is held; None if its controller does not say.

        A listing may be cut short, so a domain of which it shows nothing is polled. It may also
        show what is still pending, so an ask that would displace a listed one is polled too.
        """
        every, tentative = record.in_use() + found, record.tentative()
        shown = Counter(held.domain for held in every if held.reservation_id in listed)

        async def is_held(held: Reservation) -> bool | None:
            is_listed, provider = held.reservation_id in listed, self._registry.get(held.provider)
            if shown[held.domain] and not (
                is_listed and shown[held.domain] > 1 and held in tentative
            ):
                return is_listed
            if not (held.remote_id or provider.gate.driver.can_find):
                # Nothing can ever be learnt of it. Its release will list it as a possible leak.
                return False
            order, lane = order_of(record.id, held, provider), Lane(Priority.AUDIT)
            try:
                reply = await provider.gate.reserve(order, lane, sent=True, pending=True)
            except CallError:
                return None
            return isinstance(reply, Accepted)

        answers = await asyncio.gather(*map(is_held, every))
        return {held.reservation_id: answer for held, answer in zip(every, answers, strict=True)}

    def _blank_slice(self, slice_id: str) -> SliceRecord:
        """One that was made after the copy. Its name, owner and times are not to be had."""
        sla, now = Sla(delay_ms=limits.MIN_BUDGET_MS), datetime.now(UTC)
        return SliceRecord(slice_id, SliceState.RESERVING, sla, self._default_attempts, now)

    async def _describe(self, survey: _Survey) -> recovery.Recovery:
        differences = [
            _difference("unknown", provider.id, item, survey.records.get(item.slice_id or ""))
            for provider, item in survey.unknown
        ]
        for record, held in survey.missing:
            item = Listed(held.reservation_id, record.id, held.delay_ms, held.throughput_mbps)
            differences.append(_difference("missing", held.provider, item, record))
        stopped_at, overdue = self._guard.stopped_at, []
        if stopped_at is not None:
            due = await self._store.slices.due(_MOST_OVERDUE)
            records, now = await self._store.slices.load_all(id for id, _ in due), time.time()
            overdue = [record.id for record in records if (record.ends_at() or now) < now]
        return recovery.Recovery(
            since=None if stopped_at is None else datetime.fromtimestamp(stopped_at, UTC),
            differences=differences,
            overdue=overdue,
            unreadable=survey.unreadable,
        )


def _release(provider: Provider, item: Listed) -> Awaitable[object]:
    order = Order(item.reservation_id, item.slice_id or "", 0.0, remote_id=item.remote_id)
    return provider.gate.release(order, Lane(Priority.RELEASE), _PATIENCE_S)


def _chosen(
    survey: _Survey, ids: list[str] | None
) -> tuple[list[tuple[Provider, Listed]], list[tuple[SliceRecord, Reservation]]]:
    if ids is None:
        return survey.unknown, survey.missing
    wanted = set(ids)
    unknown = [(at, x) for at, x in survey.unknown if wanted & {x.reservation_id, x.slice_id}]
    missing = [(of, x) for of, x in survey.missing if wanted & {x.reservation_id, of.id}]
    wanted -= {id for _, x in unknown for id in (x.reservation_id, x.slice_id)}
    wanted -= {id for of, x in missing for id in (x.reservation_id, of.id)}
    if wanted:
        raise InvalidFieldError("ids", f"{min(wanted)!r} is not among the differences")
    return unknown, missing


def _difference(kind: str, provider: str, item: Listed, record: SliceRecord | None) -> Difference:
    return Difference.model_validate(
        {
            "kind": kind,
            "provider": provider,
            "reservation_id": item.reservation_id,
            "slice_id": item.slice_id,
            "slice_name": record and record.name,
            "on_record": record is not None,
            "delay_ms": item.delay_ms,
            "throughput_mbps": item.throughput_mbps,
        }
    )
