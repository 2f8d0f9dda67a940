"""How many calls a controller can take at once, and how many a second, found from its answers.

This is congestion control, after TCP's (RFC 5681): a window that follows the delay, and a rate
that follows the refusals. Nothing here reads a clock, so it can be tested without waiting.
"""

import math
from collections import deque

from railslice_proto import limits

# Few enough that a controller which takes a second for each write answers all of them in time.
_FIRST_WINDOW = 4.0
# How long a call may wait inside a quick controller, behind other calls of ours.
_TOLERATED_WAIT_S = 0.4
# A latency under this multiple of the unloaded one shows no queue.
_UNQUEUED = 1.3
# After a time-out, the window takes no chances for so many answers.
_CAUTIOUS_FOR = 30
# The most by which the window multiplies in one round trip.
_GROWTH = 3
_IDLE_HALF_LIFE_S = 1.0
# The most that an idle window keeps: still in time if each write has come to take 250 ms.
_IDLE_WINDOW = 16.0
# Opening a window again takes a few round trips. Where they are longer than the first figure, a
# controller is trusted for longer with the calls that it has been seen to work on side by side.
_LONG_TRIP_S, _PARALLEL_HALF_LIFE_S, _MOST_PARALLEL = 0.05, 60.0, 32
_SMOOTHING = 0.25

# After a busy answer, the rate starts at this share of what got through just before.
_BACKOFF = 0.88
# Fewer answers than this in the last second are too few to tell a rate from.
_FEW_ANSWERS = 3
_FIRST_GUESS, _SLOWEST_RATE = 4.0, 0.2
# Growth of the rate in a second of steady use: doubling, and 1 % near a known limit.
_SEARCHING, _CREEPING = math.log(2), 0.01
# Growth quickens as the last busy answer recedes, and in the end the rate is unlimited again.
_BOLDER_AFTER_S, _FORGOTTEN_AFTER_S = 15.0, 300.0
_ANSWERS_KEPT = 4096
# Calls that leave evenly can arrive closer together, so a stated rate is not used up.
_HEADROOM = 0.96
_TIMER_SLACK_S = 0.002


class Window:
    """The number of calls in flight.

    A call that took `latency` as one of `n` shows that `n * target / latency` calls would finish
    within the target, even at a controller that does them one at a time (Little's law). Each
    answer moves the window one step towards that number.
    """

    def __init__(self) -> None:
        self.size = _FIRST_WINDOW
        # The mean latency of calls that had the controller to themselves.
        self._unloaded_s = 0.0
        self._lone_calls = 0
        self._parallel = 0.0
        self._answers_in_time = _CAUTIOUS_FOR

    def answered(self, latency_s: float, among: int, timeout_s: float) -> None:
        """Note a call that was sent with `among` in flight, itself included."""
        if among == 1 or not self._lone_calls:
            self._lone_calls += 1
            self._unloaded_s += max(_SMOOTHING, 1 / self._lone_calls) * (
                latency_s - self._unloaded_s
            )
        base = self._unloaded_s
        target_s = base + min(max(base, _TOLERATED_WAIT_S), (timeout_s - base) / 2)
        fitting = among * target_s / max(latency_s, 1e-6)
        self._answers_in_time += 1
        if latency_s < _UNQUEUED * base and self._answers_in_time > _CAUTIOUS_FOR:
            # Near the deadline the sure bound hardly lets it grow, although nothing queues.
            fitting = max(fitting, 2 * among)
        # A window far above what is in use has not been tried (RFC 7661).
        fitting = min(fitting, _GROWTH * among, limits.MAX_CONCURRENT_CALLS)
        if latency_s <= target_s:
            if base > _LONG_TRIP_S:
                seen = min(among * base / max(latency_s, base), _MOST_PARALLEL)
                self._parallel = max(self._parallel, seen)
            self.size = max(self.size, min(self.size + _GROWTH - 1, fitting))
        else:
            self._shrink_towards(fitting)

    def timed_out(self, among: int) -> None:
        self._answers_in_time = 0
        self._shrink_towards(among / 4)

    def turned_away(self, among: int) -> None:
        self.size, self._parallel = max(1, min(self.size, among - 1)), 0

    def rested(self, idle_s: float, timeout_s: float) -> None:
        """What a controller could take a while ago says little about now."""
        if idle_s > _IDLE_HALF_LIFE_S:
            serial = timeout_s / 2 / max(self._unloaded_s, 1e-6)
            self._parallel *= 0.5 ** (idle_s / _PARALLEL_HALF_LIFE_S)
            least = max(_FIRST_WINDOW, min(serial, _IDLE_WINDOW), 2 * self._parallel)
            self.size = min(self.size, max(least, self.size * 0.5 ** (idle_s / _IDLE_HALF_LIFE_S)))

    def restart(self) -> None:
        self.size, self._parallel = min(self.size, _FIRST_WINDOW), 0

    def _shrink_towards(self, fitting: float) -> None:
        self.size, self._parallel = max(1, min(self.size, max(self.size - 1, fitting))), 0


class Pace:
    """The time between calls. There is none until the controller is busy or a rate is stated."""

    def __init__(self) -> None:
        self.stated: float | None = None
        self.paused_until = 0.0
        self._found: float | None = None
        self._growth = _CREEPING
        self._busy_at = -math.inf
        self._passed_since_busy = False
        self._next_at = 0.0
        self._answers: deque[float] = deque(maxlen=_ANSWERS_KEPT)

    @property
    def rate(self) -> float | None:
        if self._found and self.stated:
            return min(self._found, self.stated)
        return self._found or self.stated

    def wait_s(self, now: float) -> float:
        return max(self._next_at, self.paused_until) - now

    def sent(self, now: float) -> None:
        if rate := self.rate:
            self._next_at = max(self._next_at, now - _TIMER_SLACK_S) + 1 / (_HEADROOM * rate)

    def answered(self, now: float, backlogged: bool) -> None:
        self._answers.append(now)
        self._passed_since_busy = True
        if self._found is None:
            return
        calm_s = now - self._busy_at
        if calm_s > _FORGOTTEN_AFTER_S:
            self._found = None
        elif backlogged:
            # A step for each answer makes the growth exponential in time.
            self._found += max(self._growth, _CREEPING * (calm_s / _BOLDER_AFTER_S) ** 2)

    def pause(self, now: float, pause_s: float) -> None:
        self.paused_until = max(self.paused_until, now + pause_s)

    def turned_away(self, now: float, sent_at: float, pause_s: float) -> None:
        self.pause(now, pause_s)
        if sent_at <= self._busy_at:
            # It left before the last cut, which has answered for it.
            return
        passed = sum(at > now - 1 for at in self._answers)
        if passed >= _FEW_ANSWERS:
            # A rate far above what got through was never really tried.
            tried = self._found if self._found and self._found < 2 * passed else passed + 1
            rate, searching = _BACKOFF * tried, False
        elif self._found is None:
            # The controller may just allow no bursts.
            rate, searching = _FIRST_GUESS, True
        elif self._passed_since_busy:
            rate, searching = _BACKOFF * self._found, False
        else:
            # The pause was too short to tell anything, or it is out of service and not limited.
            rate = self._found / 2
            searching = self._growth == _SEARCHING or rate < _SLOWEST_RATE
        self._found = max(rate, _SLOWEST_RATE)
        self._growth = _SEARCHING if searching else _CREEPING
        self._busy_at, self._passed_since_busy = now, False
