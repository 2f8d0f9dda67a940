"""Declared capacities and quotas, checked inside the transaction that would exceed them.

Plans go by each replica's memory of the load, which may be a moment behind. These checks hold
whoever else is writing.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import Connection, Executable, false, func, select

from railslice.planning import Load
from railslice.planning.calendar import Span, Timeline
from railslice.planning.load import spare
from railslice.records import HOLDING, UNDECIDED, SliceRecord, decode
from railslice.store.errors import QuotaError, RoomTakenError
from railslice.store.tables import reservations, slices, spans
from railslice_proto.slices import SliceState

Check = Callable[[Connection], None]
Capacity = tuple[float, float]
"""Slices and Mbit/s. Either may be infinite."""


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

    def beyond(self, old: "Use | None", now: float) -> "Use | None":
        """Return the part of it that asks for more than `old` had."""
        start = max(self.start, now)
        if old and old.start <= start and self.throughput_mbps <= old.throughput_mbps:
            start = max(start, old.end)
        return self._replace(start=start) if start < self.end else None


def use_of(record: SliceRecord) -> Use | None:
    """What a slice counts towards a quota. During a change, that is the larger of old and new."""
    if record.state not in HOLDING and record.state not in UNDECIDED:
        return None
    (start, end), mbps = record.window(), record.sla.throughput_mbps or 0.0
    if (change := record.request()) and change.sla:
        end, mbps = max(end, record.window(change)[1]), max(mbps, change.sla.throughput_mbps or 0)
    return Use(start, end, mbps)


def _uses(record: SliceRecord) -> dict[tuple[str, str | None], Use]:
    uses = {}
    if record.pencils and record.state in UNDECIDED:
        booked = Use(*record.window(), record.sla.throughput_mbps or 0.0)
        uses = {(id, record.sla.site): booked for id in record.pencils.values()}
    held = [(x, end) for x, end in record.lasting() if end and x not in record.unwanted]
    for each, end in [*((x, record.window()[1]) for x in record.lost), *held]:
        uses[each.provider, each.site] = Use(-math.inf, end, each.throughput_mbps or 0.0)
    return uses


def checks(record: SliceRecord, limits: Limits) -> Iterator[Check]:
    """Yield one for each limit on what the slice asks for beyond its stored state."""
    quota, now = limits.quotas.get(record.client or ""), record.clock
    if not (quota or limits.any_declared()):
        return
    old = decode(record.stored) if record.stored.version else None
    if (
        quota
        and (use := use_of(record))
        and (more := use.beyond(use_of(old) if old else None, now))
    ):
        yield partial(check_quota, record.id, record.client or "", more, quota)
    # A live circuit comes before a booking, so a repair may take any room.
    repairs = (each for each in record.negotiations if each.domain)
    exempt = {held.provider for each in repairs for held in record.tentative(each)}
    exempt.update(held.provider for held in record.lost)
    before, booked = _uses(old) if old else {}, record.state is SliceState.SCHEDULED
    for (provider, site), use in _uses(record).items():
        if provider not in exempt and (more := use.beyond(before.get((provider, site)), now)):
            for place in dict.fromkeys([None, site]):
                if capacity := limits.declared(place, booked).get(provider):
                    yield partial(_check_room, record.id, provider, place, more, capacity)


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

    total = select(func.count(), func.coalesce(func.sum(reservations.c.throughput_mbps), 0.0))
    held = connection.execute(total.where(*there(reservations), reservations.c.lost == false()))
    load = Load(*held.one())
    timeline = Timeline(
        [span for _, span in read_spans(connection, select(spans).where(*there(spans)))]
    )
    if min(spare(capacity, timeline.peak(load, use.start, use.end), use.throughput_mbps)) < 0:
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
