"""From measured delays to a verdict on a slice."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from railslice.records import Reservation, Risk, SliceRecord, Source
from railslice.slices.machine.holdings import overruns
from railslice_proto.slices import RiskKind

# A promise is broken when this many of the last few samples overrun it, and kept again when no
# more than one does. The gap between the two keeps a delay near its limit from flapping.
WINDOW, ENOUGH, _FORGIVEN = 5, 3, 1


@dataclass(slots=True)
class Series:
    """The latest samples of one reservation or one whole path, from one source."""

    promised_ms: float
    samples: list[float] = field(default_factory=list)
    overrun: bool = False
    last_at: float = 0.0
    # The values of `overrun` that the planner has been told of.
    told: tuple[bool, ...] = ()

    def add(self, delay_ms: float) -> None:
        self.samples = [*self.samples[1 - WINDOW :], delay_ms]
        self.last_at = time.monotonic()
        over = sum(overruns(each, self.promised_ms) for each in self.samples)
        self.overrun = over > _FORGIVEN if self.overrun else over >= ENOUGH

    @property
    def level_ms(self) -> float:
        """The median or, while the promise is broken, that of the samples which break it."""
        broken = [x for x in self.samples if self.overrun and overruns(x, self.promised_ms)]
        telling = sorted(broken or self.samples)
        return telling[(len(telling) - 1) // 2]


BySource = Mapping[Source, Series]


def risks_of(record: SliceRecord, shares: Mapping[str, BySource], path: BySource) -> Iterable[Risk]:
    """`shares` has the series of each reservation by its id, and `path` those from end to end."""
    culprits, levels_ms = [], []
    for held in record.allocations:
        source, series = _worst(shares.get(held.reservation_id, {}))
        # What has not been measured is taken to be as promised.
        levels_ms.append(series.level_ms if series else held.delay_ms)
        if series and series.overrun:
            culprits.append(held)
            reason = f"{held.provider} delivers {series.level_ms:.4g} ms, not {held.delay_ms:.4g}"
            yield _risk("share-overrun", held, reason, source, held.delay_ms, series.level_ms)
    budget_ms, total_ms = record.sla.delay_ms, math.fsum(levels_ms)
    source, whole = _worst(path)
    if whole:
        # A measurement of the whole path is believed over a sum, whichever way it points.
        total_ms, broken = whole.level_ms, whole.overrun
    else:
        broken = bool(culprits) and total_ms > budget_ms
    reason = f"its delay is {total_ms:.4g} ms against a budget of {budget_ms:g}"
    for held in (culprits or record.allocations) if broken else ():
        yield _risk("budget-overrun", held, reason, source, budget_ms, total_ms)


def _worst(by_source: BySource) -> tuple[Source | None, Series | None]:
    settled = (each for each in by_source.items() if len(each[1].samples) >= ENOUGH)
    return max(settled, key=lambda x: (x[1].overrun, x[1].level_ms), default=(None, None))


def _risk(
    kind: RiskKind,
    held: Reservation,
    reason: str,
    source: Source | None,
    promised_ms: float,
    delivered_ms: float,
) -> Risk:
    return Risk(
        kind=kind,
        provider=held.provider,
        reservation_id=held.reservation_id,
        reason=reason,
        since=datetime.now(UTC),
        leave=kind == "budget-overrun",
        source=source,
        promised_ms=promised_ms,
        delivered_ms=delivered_ms,
    )
