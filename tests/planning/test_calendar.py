"""The calendar, against sums worked out moment by moment."""

import math

from hypothesis import given, settings
from hypothesis import strategies as st

from railslice.planning import Load
from railslice.planning.calendar import Calendar, Span, Timeline

LAST = 12
windows = st.tuples(st.integers(0, LAST), st.integers(1, 6) | st.just(math.inf)).map(
    lambda pair: (pair[0], sum(pair))
)
spans = st.builds(
    lambda site, window, mbps: Span("p", site, *window, 1, mbps),
    st.sampled_from([None, "harbour"]),
    windows,
    st.sampled_from([0, 0.1, 0.2, 300]),
)
quickly = settings(max_examples=150, derandomize=True, deadline=None)


def peak(members, start, end):
    moments = range(start, int(min(end, start + 3 * LAST)))
    loads = [[x.throughput_mbps for x in members if x.start <= at < x.end] for at in moments]
    return max(map(len, loads)), round(max(map(sum, loads)), 6)


@quickly
@given(st.lists(st.tuples(st.sampled_from("abcde"), st.lists(spans, max_size=2))), windows)
def test_any_order_of_changes_gives_the_peaks_of_what_is_left(changes, window):
    calendar = Calendar()
    for owner, own in changes:
        calendar.put(owner, tuple(own))
    left = [(owner, span) for owner, own in dict(changes).items() for span in own]
    for each in calendar, Calendar(left):
        for site in None, "harbour":
            there = [span for _, span in left if site in (None, span.site)]
            assert each.peaks({}, site, *window).get("p", Load()) == peak(there, *window)
    for owner, _ in changes:
        calendar.put(owner, ())
    assert not any(calendar.timelines.values())


@quickly
@given(st.lists(spans, max_size=6), windows, st.integers(0, 2), st.sampled_from([0.3, 500]))
def test_the_next_fit_is_the_first(members, window, slices, mbps):
    start, duration = window[0], window[1] - window[0]

    def fits(at):
        most = peak(members, at, at + duration)
        return most[0] <= slices and most[1] <= mbps

    first = next(filter(fits, range(start, 2 * LAST)), None)
    found = Timeline(members).next_fit((slices, mbps), start, duration)
    assert found == (math.inf if first is None else first)
