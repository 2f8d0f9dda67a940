"""The adaptive limits against models of controllers, on a clock of the test's own."""

import heapq
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice.providers.http import retry_after_s
from railslice.providers.throttle import Pace, Window

TIMEOUT_S = 4.0


def latencies(finish, calls=600):
    """Send as fast as the window allows; `finish(now)` says when a call sent now is answered."""
    window, now, in_flight, seen = Window(), 0.0, [], []
    while len(seen) < calls:
        while len(in_flight) < int(window.size):
            heapq.heappush(in_flight, (finish(now), now, len(in_flight) + 1))
        now, sent_at, among = heapq.heappop(in_flight)
        seen.append(now - sent_at)
        window.answered(seen[-1], among, TIMEOUT_S)
    return seen, window


def serial(write_s):
    free_at = [0.0]

    def finish(now):
        free_at[0] = max(free_at[0], now) + write_s
        return free_at[0]

    return finish


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0.001, 0.99))
def test_no_call_to_a_serial_controller_runs_out_its_deadline(write_s):
    assert max(latencies(serial(write_s))[0]) < TIMEOUT_S


@pytest.mark.parametrize("latency_s", [0.005, 0.2, 2.0])
def test_the_window_opens_for_a_controller_with_no_limit(latency_s):
    assert latencies(lambda now: now + latency_s)[1].size > 250


def test_a_window_that_has_closed_opens_again_although_calls_take_half_their_deadline():
    window = Window()
    window.turned_away(1)
    for _ in range(20):
        window.answered(2.0, int(window.size), TIMEOUT_S)
    assert window.size > 20


@pytest.mark.parametrize("seed", range(5))
def test_latency_that_merely_varies_does_not_close_the_window(seed):
    dice = random.Random(seed)
    assert latencies(lambda now: now + dice.uniform(0.1, 2), 2000)[1].size > 50


@pytest.mark.parametrize(("latency_s", "size"), [(0.005, 16), (0.2, 10), (2.0, 4)])
def test_an_idle_window_starts_small_again(latency_s, size):
    window = latencies(lambda now: now + latency_s)[1]
    window.rested(300, TIMEOUT_S)
    assert window.size == pytest.approx(size)


def drain(rate, burst, pause_s, calls):
    """Return the time and the calls that it takes to get so many through a token bucket."""
    pace, now, tokens, sent, done = Pace(), 0.0, float(burst), 0, 0
    while done < calls:
        step_s = max(pace.wait_s(now), 0.001)
        now, tokens = now + step_s, min(burst, tokens + rate * step_s)
        pace.sent(now)
        sent += 1
        if tokens >= 1:
            tokens, done = tokens - 1, done + 1
            pace.answered(now, backlogged=True)
        else:
            pace.turned_away(now + 1e-4, now, pause_s)
    return now, sent


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(2, 50), st.sampled_from([0, 1, 10]), st.sampled_from([0.1, 1.0, 2.0]))
def test_a_rate_limit_is_found_with_few_wasted_calls(rate, burst_s, pause_s):
    calls = round(60 * rate)
    took_s, sent = drain(rate, max(1, burst_s * rate), pause_s, calls)
    assert took_s < 1.5 * calls / rate
    assert sent < 1.15 * calls


def test_a_stated_rate_is_never_exceeded():
    pace, now, times = Pace(), 0.0, []
    pace.stated = 10
    for _ in range(100):
        now += max(pace.wait_s(now), 0)
        pace.sent(now)
        pace.answered(now, backlogged=True)
        times.append(now)
    assert all(later - earlier > 1 for earlier, later in zip(times, times[10:], strict=False))


@pytest.mark.parametrize(
    ("headers", "pause_s"),
    [
        ({}, None),
        ({"Retry-After": "7"}, 7),
        ({"Retry-After": "0"}, 0.05),
        ({"Retry-After": "nan"}, 0.05),
        ({"Retry-After": "1e99"}, 3600),
        ({"Retry-After": "soon"}, 1),
        (
            {
                "Retry-After": "Sun, 10 Jan 2027 08:00:30 GMT",
                "Date": "Sun, 10 Jan 2027 08:00:00 GMT",
            },
            30,
        ),
    ],
)
def test_retry_after_is_read_in_both_forms_and_bounded(headers, pause_s):
    assert retry_after_s(headers) == pause_s


@pytest.mark.parametrize(
    ("finish", "idle_s", "kept"),
    [
        (lambda now: now + 0.2, 10, True),
        (lambda now: now + 0.2, 600, False),
        (lambda now: now + 0.005, 10, False),
        (serial(0.1), 10, False),
    ],
)
def test_only_a_slow_controller_that_works_in_parallel_keeps_its_window(finish, idle_s, kept):
    window = latencies(finish)[1]
    window.rested(idle_s, TIMEOUT_S)
    assert 50 < window.size <= 64 if kept else window.size <= 16
