"""Declared capacities and quotas, checked inside the transaction that would exceed them.

Plans go by each replica's memory of the load, which may be a moment behind. These checks hold
whoever else is writing.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import Connection, Executable, false, func, select, true

from railslice.planning import Load
from railslice.planning.calendar import Span, Timeline
from railslice.planning.load import Capacity, spare
from railslice.records import HOLDING, UNDECIDED, SliceRecord, decode
from railslice.store.errors import QuotaError, RoomTakenError
from railslice.store.tables import reservations, slices, spans
from railslice_proto.slices import SliceState

Check = Callable[[Connection], None]


class Limits(NamedTuple):
    """`declared` gives the capacities at a site or in all: for a booking, or for what is held."""

    declared: Callable[[str | None, bool], Mapping[str, Capacity]]
    any_declared: Callable[[], bool]
    quotas: Mapping[str, Capacity]


NO_LIMITS = Limits(lambda *_: {}, lambda: False, {})


class Use(NamedTuple):
    start: float
    end: float
    throughput_mbps: float

    def beyond(self, old: Iterable["Use"], now: float) -> "Use | None":
        """Return the part of it that asks for more than the `old` ones had."""
        start = max(self.start, now)
        for each in old:
            if each.start <= start and self.throughput_mbps <= each.throughput_mbps:
                start = max(start, each.end)
        return self._replace(start=start) if start < self.end else None


def uses_of(record: SliceRecord) -> list[Use]:
    """What a slice counts towards a quota. During a change, that is the old and the new terms."""
    if record.state not in HOLDING and record.state not in UNDECIDED:
        return []
    uses = [Use(*record.window(), record.sla.throughput_mbps or 0.0)]
    if (change := record.request()) and change.sla:
        uses.append(Use(*record.window(change), change.sla.throughput_mbps or 0.0))
    return uses


def _by_place(record: SliceRecord) -> dict[tuple[str, str | None], list[Use]]:
    uses: dict[tuple[str, str | None], list[Use]] = {}
    if record.pencils and record.state in UNDECIDED:
        uses = {(id, record.sla.site): uses_of(record) for id in record.pencils.values()}
    for held, end in record.lasting():
        use = Use(-math.inf, end, held.throughput_mbps or 0.0)
        uses.setdefault((held.provider, held.site), []).append(use)
    return uses


def checks(record: SliceRecord, limits: Limits) -> Iterator[Check]:
    """Yield one for each limit on what the slice asks for beyond its stored state."""
    quota = limits.quotas.get(record.client or "")
    if not (quota or limits.any_declared()):
        return

    def more(uses: list[Use], earlier: list[Use]) -> Iterator[Use]:
        return filter(None, (use.beyond(earlier, record.clock) for use in uses))

    old = decode(record.stored) if record.stored.version else None
    if quota:
        for use in more(uses_of(record), uses_of(old) if old else []):
            yield partial(check_quota, record.id, record.client or "", use, quota)
    # A live circuit comes before a booking, so a repair may take any room.
    repairs = (each for each in record.negotiations if each.domain)
    exempt = {held.provider for each in repairs for held in record.tentative(each)}
    exempt.update(held.provider for held in record.lost)
    before, booked = _by_place(old) if old else {}, record.state is SliceState.SCHEDULED
    for (provider, site), uses in _by_place(record).items():
        for use in () if provider in exempt else more(uses, before.get((provider, site), [])):
            for place in dict.fromkeys([None, site]):
                if capacity := limits.declared(place, booked).get(provider):
                    yield partial(_check_room, record.id, provider, place, use, capacity)


def read_spans(connection: Connection, query: Executable) -> Iterator[tuple[str, Span]]:
    for id, provider, site, start, end, count, mbps in connection.execute(query):
        start = -math.inf if start is None else start
        yield id, Span(provider, site, start, math.inf if end is None else end, count, mbps)


def _check_room(
    slice_id: str,
    provider: str,
    site: str | None,
    use: Use,
    capacity: Capacity,
    connection: Connection,
) -> None:
    def there(table: Any) -> list[Any]:
        others = [table.c.provider == provider, table.c.slice_id != slice_id]
        return [*others, table.c.site == site] if site else others

    def total(table: Any, *where: Any) -> Load:
        sums = select(func.count(), func.coalesce(func.sum(table.c.throughput_mbps), 0.0))
        return Load(*connection.execute(sums.where(*there(table), *where)).one())

    def fits(load: Load) -> bool:
        return min(spare(capacity, load, use.throughput_mbps)) >= 0

    held = total(reservations, reservations.c.lost == false())
    during: list[Any] = [func.coalesce(spans.c.ends_at > use.start, true())]
    during += [func.coalesce(spans.c.starts_at, 0) < use.end] if use.end < math.inf else []
    booked = total(spans, *during, spans.c.slices > 0)
    # With room for all of them at once, there is no need to read when they are.
    if not fits(Load(held.slices + booked.slices, held.throughput_mbps + booked.throughput_mbps)):
        found = read_spans(connection, select(spans).where(*there(spans), *during))
        if not fits(Timeline([span for _, span in found]).peak(held, use.start, use.end)):
            raise RoomTakenError(f"{provider} has no room left")


def check_quota(
    slice_id: str, client: str, use: Use, quota: Capacity, connection: Connection
) -> None:
    window, mbps = (slices.c.starts_at, slices.c.ends_at), slices.c.throughput_mbps
    others = slices.c.client == client, mbps.is_not(None), slices.c.id != slice_id
    rows = connection.execute(
        select(*window, func.count(), func.avg(mbps)).where(*others).group_by(*window)
    )
    timeline = Timeline(
        [Span("", None, start or -math.inf, end or math.inf, *size) for start, end, *size in rows]
    )
    peak = timeline.peak(Load(), use.start, use.end)
    slices_left, mbps_left = spare(quota, peak, use.throughput_mbps)
    if slices_left < 0:
        most, wanted = f"{quota[0]:g} slices", f"{peak.slices + 1}"
    elif mbps_left < 0:
        most, wanted = (
            f"{quota[1]:.10g} Mbit/s",
            f"{peak.throughput_mbps + use.throughput_mbps:.10g}",
        )
    else:
        return
    raise QuotaError(
        f"the quota of {client!r} is {most} at a time, and with this request it would hold {wanted}"
    )
