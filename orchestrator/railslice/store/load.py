"""The load that we hold at each provider: its reservations on record, but for the lost ones.

This replica's own changes count from the moment that they are saved, before the commit, so a plan
sees the asks of the plan before it. Those of other replicas count from the next `recount`. The same
holds for the calendar, which says how that load will change.
"""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from sqlalchemy import Connection, bindparam, false, func, select

from railslice.planning import Load
from railslice.planning.calendar import Calendar, Span
from railslice.records import Ask, Entry
from railslice.store.batching import Batcher
from railslice.store.database import Database
from railslice.store.errors import StoreUnavailableError
from railslice.store.room import read_spans
from railslice.store.tables import reservations, spans

_COUNT = (
    select(
        reservations.c.provider,
        reservations.c.site,
        func.count(),
        func.coalesce(func.sum(reservations.c.throughput_mbps), 0.0),
    )
    .where(reservations.c.lost == false())
    .group_by(reservations.c.provider, reservations.c.site)
)
_COUNT_AMONG = _COUNT.where(reservations.c.id.in_(bindparam("ids", expanding=True)))
# A count reads every reservation. These pauses, in multiples of its duration, bound its cost.
_PAUSE, _URGENT_PAUSE = 50, 9
_NO_BURDEN_S = 0.01
_NOTHING = Load()

_Change = tuple[str, Entry, int]
"""A reservation's id, its entry, and 1 or -1 as it is added or taken off."""
_Totals = dict[str | None, dict[str, Load]]
"""By site, or under None in all, and then by provider."""
_Spans = tuple[Span, ...]


def _plus(load: Load, entry: Entry, times: int) -> Load:
    slices = max(load.slices + times, 0)
    throughput_mbps = load.throughput_mbps + times * (entry.throughput_mbps or 0.0)
    return Load(slices, max(throughput_mbps, 0.0) if slices else 0.0)


def _add(totals: _Totals, changes: Iterable[_Change]) -> None:
    for _, entry, times in changes:
        for site in (None, entry.site) if entry.site else (None,):
            there = totals.setdefault(site, {})
            there[entry.provider] = _plus(there.get(entry.provider, _NOTHING), entry, times)
            if site and not any(load.slices for load in there.values()):
                del totals[site]


def _only_in(these: Mapping[str, Entry], others: Mapping[str, Entry], times: int) -> list[_Change]:
    return [(id, x, times) for id, x in these.items() if not x.lost and others.get(id) != x]


def _count_settled(
    connection: Connection, changes: list[_Change]
) -> tuple[_Totals, set[str], Calendar]:
    """Count all but the reservations that are changing, and name those.

    The event loop adds to `changes` meanwhile. What it adds after the first query is too late
    for that query's snapshot, and what it added before may or may not be in it.
    """
    rows = [(1, *row) for row in connection.execute(_COUNT)]
    if changing := {id for id, _, _ in changes[:]}:
        rows += [(-1, *row) for row in connection.execute(_COUNT_AMONG, {"ids": list(changing)})]
    totals: _Totals = {None: {}}
    for sign, id, site, slices, mbps in rows:
        for there in (totals.setdefault(each, {}) for each in {None, site}):
            load = there.get(id, _NOTHING)
            left = load.slices + sign * slices
            there[id] = Load(left, max(load.throughput_mbps + sign * mbps, 0.0) if left else 0.0)
    return totals, changing, Calendar(read_spans(connection, select(spans)))


class LoadLedger:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._totals: _Totals = {None: {}}
        self.calendar = Calendar()
        # The changes that are being committed, and those made since a count began.
        self._unsettled: dict[int, list[_Change]] = {}
        self._since_count: list[_Change] | None = None
        self._unsettled_spans: dict[str, _Spans] = {}
        self._spans_since_count: dict[str, _Spans] | None = None
        self._asks: dict[str, dict[str, Ask]] = {}
        self._counts: Batcher[None, None] = Batcher(self._count)
        self._exact = False
        self._counted_at = self._count_s = 0.0

    def at(self, provider: str, site: str | None = None) -> Load:
        """Return the load there now. An ask counts from its plan until it is refused."""
        load = self._totals.get(site, {}).get(provider, _NOTHING)
        for ask in self._asks.get(provider, {}).values():
            if ask.outcome == "refused" and site in (None, ask.reservation.site):
                load = _plus(load, ask.reservation.entry(), -1)
        return load

    def beside(self, own: Iterable[Entry] = (), site: str | None = None) -> dict[str, Load]:
        """Return every provider's load, without one slice's `own` reservations."""
        loads = self._totals.get(site, {}) | {id: self.at(id, site) for id in self._asks}
        for entry in own:
            if not entry.lost and site in (None, entry.site):
                loads[entry.provider] = _plus(loads.get(entry.provider, _NOTHING), entry, -1)
        return loads

    def met_by(self, answered: Ask, own: Iterable[Entry], site: str | None = None) -> Load:
        """Return the load beside which an ask was decided. `own` are its slice's reservations.

        What was in flight may have come before it or after. So an accept is given the least that
        the load can have been, and a refusal the most: neither then overstates what it shows.
        """
        held, accepted = answered.reservation, answered.outcome == "accepted"
        load = self._totals.get(site, {}).get(held.provider, _NOTHING)
        for entry in own if accepted else [held.entry()]:
            if entry.provider == held.provider and not entry.lost and site in (None, entry.site):
                load = _plus(load, entry, -1)
        slices, throughput_mbps = load
        for ask in self._asks.get(held.provider, {}).values():
            absent = ask.outcome == "refused" if ask.outcome else accepted and ask.since is None
            if absent and ask is not answered and site in (None, ask.reservation.site):
                slices -= 1
                throughput_mbps -= ask.reservation.throughput_mbps or 0.0
        return Load(max(slices, 0), max(throughput_mbps, 0.0))

    def follow(self, asks: Iterable[Ask]) -> None:
        """Count the outcomes of these asks before they are saved, until `drop` is called."""
        for ask in asks:
            held = ask.reservation
            self._asks.setdefault(held.provider, {})[held.reservation_id] = ask

    def drop(self, asks: Iterable[Ask]) -> None:
        for ask in asks:
            self._forget(ask.reservation.provider, ask.reservation.reservation_id)

    @contextmanager
    def saving(
        self,
        before: Mapping[str, Entry],
        after: Mapping[str, Entry],
        calendar: tuple[str, _Spans, _Spans] = ("", (), ()),
    ) -> Iterator[None]:
        """Hold while a slice's reservations are committed. A failure takes the change back.

        `calendar` is the slice's id, and its spans before and after.
        """
        slice_id, old, new = calendar
        if old != new:
            self._unsettled_spans[slice_id] = new
            self._pencil(slice_id, new)
        gone = _only_in(before, after, -1)
        for reservation_id, entry, _ in gone:
            self._forget(entry.provider, reservation_id)
        changes = gone + _only_in(after, before, 1)
        self._unsettled[id(changes)] = changes
        self._apply(changes)
        try:
            yield
        except BaseException as error:
            self._apply([(each, entry, -times) for each, entry, times in changes])
            if old != new:
                self._pencil(slice_id, old)
            # After these, the commit may have been made all the same.
            if isinstance(error, StoreUnavailableError) or not isinstance(error, Exception):
                self._exact = False
            raise
        finally:
            del self._unsettled[id(changes)]
            self._unsettled_spans.pop(slice_id, None)

    async def recount(self, *, urgent: bool = False) -> None:
        """Count the table anew if it may differ, unless that has lately taken too much time."""
        if self._exact and not self._database.shared:
            return
        pause_s = _PAUSE * self._count_s
        if urgent:
            pause_s = _URGENT_PAUSE * (self._count_s - _NO_BURDEN_S)
        if time.monotonic() >= self._counted_at + pause_s:
            # Those who come while a slow count runs go on without it.
            self._counted_at = time.monotonic()
            await self._counts.submit(None)

    async def refresh(self) -> None:
        """Count the table anew, because it is known to differ."""
        await self._counts.submit(None)

    async def _count(self, waiting: list[None]) -> list[None]:
        started, self._exact = time.monotonic(), True
        self._since_count = changes = [x for each in self._unsettled.values() for x in each]
        self._spans_since_count = dict(self._unsettled_spans)
        try:
            counted = await self._database.read_snapshot(_count_settled, changes)
            self._totals, left_out, self.calendar = counted
            for slice_id, newest in self._spans_since_count.items():
                self.calendar.put(slice_id, newest)
            # A reservation's last change says whether it is there.
            last = {change[0]: change for change in changes if change[0] in left_out}
            _add(self._totals, (change for change in last.values() if change[2] > 0))
            _add(self._totals, (change for change in changes if change[0] not in left_out))
        except BaseException:
            self._exact = False
            raise
        finally:
            self._since_count = self._spans_since_count = None
        self._counted_at = time.monotonic()
        self._count_s = self._counted_at - started
        return waiting

    def _apply(self, changes: list[_Change]) -> None:
        _add(self._totals, changes)
        if self._since_count is not None:
            self._since_count += changes

    def _pencil(self, slice_id: str, spans: _Spans) -> None:
        self.calendar.put(slice_id, spans)
        if self._spans_since_count is not None:
            self._spans_since_count[slice_id] = spans

    def _forget(self, provider: str, reservation_id: str) -> None:
        if (asks := self._asks.get(provider)) and asks.pop(reservation_id, None) and not asks:
            del self._asks[provider]
