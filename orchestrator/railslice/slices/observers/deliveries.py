"""Watching what reservations really deliver, from listings and from posted measurements.

Samples are kept in the memory of the leading replica, and only verdicts are stored. A new leader
starts from those verdicts. Those that rest on a listing or a probe are also logged for the planner.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import fmean

from railslice.background import AT_REST
from railslice.providers.listings import Holdings
from railslice.records import SliceRecord, Source
from railslice.slices.machine.events import Measured
from railslice.slices.machine.holdings import overruns, path_of
from railslice.slices.observers.overruns import ENOUGH, WINDOW, Series, risks_of
from railslice.slices.runner import Runner
from railslice.store.measurements import Sample
from railslice.store.observations import Delivered
from railslice.store.slices import Filter
from railslice.store.store import Store
from railslice_proto import limits
from railslice_proto.providers import Delivery

# Posted samples that have not been followed by another for this long no longer count.
_STALE_S = 900.0
_TIDY_EVERY_S = 5.0

_BySource = dict[Source, Series]


class Monitor:
    def __init__(self, store: Store, runner: Runner) -> None:
        self._store = store
        self._runner = runner
        self._leading = False
        # By provider and reservation id.
        self._shares: dict[str, dict[str, _BySource]] = defaultdict(dict)
        # By the ids of all the reservations on the path.
        self._paths: dict[tuple[str, ...], _BySource] = {}
        # Reservations whose slices have to be judged again.
        self._unjudged: set[str] = set()
        self._reported: dict[str, Delivery | None] = {}
        # The provider, the promised and the delivered delay of verdicts that are yet to be logged.
        self._untold: list[tuple[str, float, float]] = []
        self._tidy_at = 0.0

    def listed(self, provider_id: str, promised_ms: Mapping[str, float], held: Holdings) -> bool:
        """Sample each of our reservations that a listing says something about; say if any is."""
        shares, measured_ms = self._shares[provider_id], held.measured_ms
        for id in shares.keys() - promised_ms.keys():
            del shares[id]
        for id, listed_ms in held.listed_ms.items():
            if promised := promised_ms.get(id):
                delivered_ms = measured_ms.get(id, listed_ms)
                # A listing that only repeats the promise has measured nothing.
                telling = id in measured_ms or (
                    listed_ms > promised and overruns(listed_ms, promised)
                )
                if delivered_ms >= 0 and (telling or "listing" in shares.get(id, ())):
                    self._add(shares.setdefault(id, {}), "listing", promised, delivered_ms, id)
                    if telling and delivered_ms != promised:
                        self._tell(provider_id, shares[id], "listing")
        if shares:
            self._store.bells.samples.ring()
        return bool(shares)

    def stand_down(self) -> None:
        if self._leading:
            self._leading = False
            self._shares.clear()
            self._paths.clear()

    async def tick(self) -> float:
        if not self._leading:
            await self._take_over()
        for sample in await self._store.measurements.take():
            self._take(sample)
            # A measurement from end to end does not say whose fault it is.
            if sample.provider and sample.source != "client":
                by_source = self._shares[sample.provider][sample.reservation_ids[0]]
                self._tell(sample.provider, by_source, sample.source)
        if untold := list(self._untold):
            position = await self._store.feedback.newest_position()
            await self._store.deliveries.append([Delivered(*each, position) for each in untold])
            del self._untold[: len(untold)]
        if time.monotonic() >= self._tidy_at:
            self._tidy_at = time.monotonic() + _TIDY_EVERY_S
            self._forget_stale()
            await self._report()
        unjudged, self._unjudged = self._unjudged, set()
        try:
            await self._judge(unjudged)
        except BaseException:
            self._unjudged |= unjudged
            raise
        watching = self._paths or any(self._shares.values()) or any(self._reported.values())
        return _TIDY_EVERY_S if watching else AT_REST

    def _take(self, sample: Sample) -> None:
        ids = sample.reservation_ids
        if sample.provider:
            by_source = self._shares[sample.provider].setdefault(ids[0], {})
        else:
            by_source = self._paths.setdefault(ids, {})
        self._add(by_source, sample.source, sample.promised_ms, sample.delay_ms, ids[0])

    def _add(
        self, by_source: _BySource, source: Source, promised_ms: float, delay_ms: float, id: str
    ) -> None:
        series = by_source.get(source)
        if series is None or abs(series.promised_ms - promised_ms) > 1e-9 * promised_ms:
            series = by_source[source] = Series(promised_ms)
        was_overrun = series.overrun
        series.add(delay_ms)
        if was_overrun or series.overrun:
            self._unjudged.add(id)

    def _tell(self, provider_id: str, by_source: _BySource, source: Source) -> None:
        """A reservation counts at most once as kept and once as broken, whoever measures it."""
        series = by_source[source]
        promised_ms, level_ms, broken = series.promised_ms, series.level_ms, series.overrun
        settled = len(series.samples) >= ENOUGH and overruns(level_ms, promised_ms) == broken
        if settled and not any(broken in each.told for each in by_source.values()):
            series.told += (broken,)
            most_ms = limits.MAX_DELAY_MS if broken else promised_ms
            self._untold.append((provider_id, promised_ms, min(level_ms, most_ms)))

    async def _judge(self, reservation_ids: set[str]) -> None:
        owners = (await self._store.reservations.standing(reservation_ids)).owners
        async for records in self._store.slices.in_batches(owners.values()):
            await asyncio.gather(*(self._runner.submit(x, self._verdict(x)) for x in records))

    def _verdict(self, record: SliceRecord) -> Measured:
        shares = {
            held.reservation_id: self._shares[held.provider].get(held.reservation_id, {})
            for held in record.allocations
        }
        path = self._paths.get(path_of(record), {})
        budget_ms = record.sla.delay_ms
        whole = {source: each for source, each in path.items() if each.promised_ms == budget_ms}
        return Measured(path_of(record), budget_ms, list(risks_of(record, shares, whole)))

    async def _take_over(self) -> None:
        """Stored verdicts stand until new samples say otherwise."""
        slices = self._store.slices
        for record in await slices.load_all(await slices.ids(Filter(at_risk=True))):
            for risk in record.risks:
                if risk.source and risk.promised_ms and risk.delivered_ms:
                    whole = risk.kind == "budget-overrun"
                    ids = path_of(record) if whole else (risk.reservation_id,)
                    provider = None if whole else risk.provider
                    for _ in range(WINDOW):
                        self._take(
                            Sample(ids, provider, risk.source, risk.promised_ms, risk.delivered_ms)
                        )
                    if provider and risk.source != "client":
                        self._shares[provider][ids[0]][risk.source].told = (True,)
        conditions = await self._store.conditions.load()
        self._reported = {id: each.delivery for id, each in conditions.items()}
        self._leading = True

    def _forget_stale(self) -> None:
        stale_before = time.monotonic() - _STALE_S
        for id, by_source in self._all_series():
            for source in [each for each in by_source if each != "listing"]:
                if by_source[source].last_at < stale_before and by_source.pop(source).overrun:
                    self._unjudged.add(id)
        for provider_id, shares in self._shares.items():
            self._shares[provider_id] = {id: series for id, series in shares.items() if series}
        self._paths = {ids: by_source for ids, by_source in self._paths.items() if by_source}

    def _all_series(self) -> Iterator[tuple[str, _BySource]]:
        for shares in self._shares.values():
            yield from shares.items()
        for ids, by_source in self._paths.items():
            yield ids[0], by_source

    async def _report(self) -> None:
        for provider_id in sorted(self._shares.keys() | self._reported.keys()):
            delivery = _summary(self._shares.get(provider_id, {}))
            if delivery != self._reported.get(provider_id):
                await self._store.conditions.set_delivery(provider_id, delivery)
                self._reported[provider_id] = delivery


def _summary(shares: Mapping[str, _BySource]) -> Delivery | None:
    """Every client can see this, so no client's word is in it."""
    trusted = (each.get("probe") or each.get("listing") for each in shares.values())
    if not (series := [each for each in trusted if each and len(each.samples) >= ENOUGH]):
        return None
    return Delivery(
        measured=len(series),
        overrun=sum(each.overrun for each in series),
        promised_ms=round(fmean(each.promised_ms for each in series), 3),
        delivered_ms=round(fmean(each.level_ms for each in series), 3),
    )
