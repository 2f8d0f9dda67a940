"""How the load at each provider will differ from what is held now, as a step function of time.

A booking adds to it during its window, and a held reservation takes from it once it has ended. A
request is planned against the peak within its own window. Windows leave out their end.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from railslice.planning.load import Load
from railslice.planning.risk.base import Floats

# Levels count whole bits a second, so that what is added and taken off again leaves no residue.
_UNITS = np.array([[1], [1e6]])


class Span(NamedTuple):
    """`slices` is 1 for a booking, and -1 from the end of a reservation on."""

    provider: str
    site: str | None
    start: float
    end: float
    slices: int
    throughput_mbps: float


class Timeline:
    """`levels` is shaped (measures, steps), and each step lasts from its time to the next."""

    def __init__(self, spans: Sequence[Span] = ()) -> None:
        edges = [-math.inf, math.inf, *(x.start for x in spans), *(x.end for x in spans)]
        times, places = np.unique(edges, return_inverse=True)
        sizes = np.array([_size(span) for span in spans]).reshape(-1, 2).T
        steps = [np.bincount(places[2:], np.r_[x, -x], len(times)) for x in sizes]
        self.times: list[float] = times[:-1].tolist()
        self.levels: Floats = np.cumsum(steps, axis=1, dtype=float)[:, :-1]

    def add(self, span: Span, times: int) -> None:
        first, last = self._cut(span.start), self._cut(span.end)
        self.levels[:, first:last] += times * np.array(_size(span))[:, None]
        for at in sorted({first, last} - {0, len(self.times)}, reverse=True):
            if (self.levels[:, at] == self.levels[:, at - 1]).all():
                del self.times[at]
                self.levels = np.delete(self.levels, at, axis=1)

    def peak(self, held: Load, start: float, end: float) -> Load:
        first = bisect_right(self.times, start) - 1
        within = self.levels[:, first : max(bisect_left(self.times, end), first + 1)]
        slices, bits = within.max(axis=1).tolist()
        return Load(max(held[0] + int(slices), 0), max(held[1] + bits / 1e6, 0.0))

    def rises(self) -> bool:
        """Say whether it has a booking, other than one that follows on the end of a reservation."""
        return bool(self.levels[:, 0].max() > 0 or (np.diff(self.levels) > 0).any())

    def next_fit(self, room: tuple[float, float], start: float, duration: float) -> float:
        """Return the first time from `start` at which it stays within `room` for so long."""
        ends = np.array([*self.times[1:], math.inf])
        most = np.rint(np.array(room)[:, None] * _UNITS)
        over = (self.levels > most).any(axis=0) & (ends > start)
        opens, closes = np.r_[start, ends[over]], np.r_[np.array(self.times)[over], math.inf]
        return float(opens[(closes >= opens + duration).argmax()])

    def _cut(self, time: float) -> int:
        at = bisect_left(self.times, time)
        if time < math.inf and self.times[at : at + 1] != [time]:
            self.times.insert(at, time)
            self.levels = np.insert(self.levels, at, self.levels[:, at - 1], axis=1)
        return at


def _size(span: Span) -> tuple[int, int]:
    return span.slices, round(span.slices * span.throughput_mbps * 1e6)


class Calendar:
    """Each slice's spans, and their sums by site and provider. The site None is all of them."""

    def __init__(self, spans: Iterable[tuple[str, Span]] = ()) -> None:
        self.spans: dict[str, tuple[Span, ...]] = {}
        self.timelines: dict[str | None, dict[str, Timeline]] = {}
        pools: dict[tuple[str | None, str], list[Span]] = defaultdict(list)
        for owner, span in spans:
            self.spans[owner] = (*self.spans.get(owner, ()), span)
            for site in {None, span.site}:
                pools[site, span.provider].append(span)
        for (site, provider), members in pools.items():
            self.timelines.setdefault(site, {})[provider] = Timeline(members)

    def put(self, owner: str, spans: tuple[Span, ...]) -> None:
        for times, each in (-1, self.spans.pop(owner, ())), (1, spans):
            for span, site in ((x, site) for x in each for site in {None, x.site}):
                there = self.timelines.setdefault(site, {})
                timeline = there[span.provider] = there.get(span.provider) or Timeline()
                timeline.add(span, times)
                if len(timeline.times) == 1 and not timeline.levels.any():
                    del there[span.provider]
        if spans:
            self.spans[owner] = spans

    def timeline(self, provider: str, site: str | None) -> Timeline:
        return self.timelines.get(site, {}).get(provider) or Timeline()

    @contextmanager
    def without(self, owner: str) -> Iterator[None]:
        spans = self.spans.get(owner, ())
        self.put(owner, ())
        try:
            yield
        finally:
            self.put(owner, spans)

    def peaks(
        self, held: Mapping[str, Load], site: str | None, start: float, end: float
    ) -> dict[str, Load]:
        """Return each provider's highest load in a window, given what is `held` there now."""
        timelines = self.timelines.get(site, {}).items()
        return {**held, **{id: x.peak(held.get(id, Load()), start, end) for id, x in timelines}}
