"""How full a provider is thought to be, now and later, for operators."""

import math
from datetime import UTC, datetime

from railslice.learning.diary import LAST_TIME
from railslice.planning import Load, Snapshot
from railslice.planning.calendar import Calendar, Timeline
from railslice.providers.registry import Registry
from railslice_proto.providers import CalendarStep, Occupancy


def occupancy(
    id: str, site: str | None, registry: Registry, load: Load, snapshot: Snapshot
) -> Occupancy:
    learnt = snapshot.learnt_capacity(id, site) if id in snapshot.providers else (None, None)
    stated_limits = registry.capacities.get(site, {}).get(id, (math.inf, math.inf))
    declared = [each if each < math.inf else None for each in stated_limits]
    slices, mbps = (
        min(filter(None, pair), default=None) for pair in zip(declared, learnt, strict=True)
    )
    fills = [
        (held / capacity, capacity != stated)
        for held, capacity, stated in zip(load, (slices, mbps), declared, strict=True)
        if capacity
    ]
    fill, was_learnt = max(fills) if fills else (None, False)
    return Occupancy(
        held_slices=load.slices,
        held_mbps=round(load.throughput_mbps, 6),
        capacity_slices=slices,
        capacity_mbps=mbps,
        fill=fill,
        learnt=was_learnt,
    )


def steps(
    calendar: Calendar, id: str, site: str | None, load: Load, start: float, most: int
) -> list[CalendarStep]:
    """Return the first steps from `start` on, given the `load` that is held there now."""
    spans = (span for each in calendar.spans.values() for span in each)
    there = [span for span in spans if span.provider == id and site in (None, span.site)]
    held, booked = (Timeline([x for x in there if x.slices == sign]) for sign in (-1, 1))
    changes = sorted(x for x in {*held.times, *booked.times} if start < x < LAST_TIME)
    found = []
    for at in [start, *changes][:most]:
        now, later = held.peak(load, at, at), booked.peak(Load(), at, at)
        found.append(
            CalendarStep(
                start=datetime.fromtimestamp(min(at, LAST_TIME), UTC),
                held_slices=now.slices,
                held_mbps=round(now.throughput_mbps, 6),
                booked_slices=later.slices,
                booked_mbps=round(later.throughput_mbps, 6),
            )
        )
    return found
