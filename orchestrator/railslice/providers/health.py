"""Whether a provider is worth calling, as this replica has found."""

import math
import time

_FAILURES_TO_GO_DOWN = 3
_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 5.0


class Health:
    """A circuit breaker. Only an answered reservation clears the record.

    A probe that succeeds puts the provider on probation: it gets one ask at a time, and one more
    failure takes it down again, for longer. So a controller that answers everything but
    reservations is still routed around.

    A failed release, poll or listing may be the fault of one reservation or one route. It only
    raises a doubt, which probes then settle.
    """

    def __init__(self) -> None:
        self.down = False
        self.down_at: float | None = None
        # The same moment by a clock that never steps.
        self._down_at = 0.0
        self.last_error: str | None = None
        self.trials = 0
        # Whether it has answered a reservation or a probe since this replica met it.
        self.proven = False
        self._failures = 0
        self._failed_probes = 0
        self._doubted = False
        self._probing = False
        self._pause_s = _FIRST_PAUSE_S
        self._probe_at = 0.0

    @property
    def suspect(self) -> bool:
        """Down, or on probation."""
        return self._failures >= _FAILURES_TO_GO_DOWN

    @property
    def silent(self) -> bool:
        """Down, and not even answering probes."""
        return self.down and self._failed_probes > 0

    @property
    def down_for_s(self) -> float:
        return time.monotonic() - self._down_at if self.down else 0.0

    @property
    def probe_in_s(self) -> float:
        """How long until a probe is due; infinite if none is wanted."""
        wanted = (self.down or self._doubted) and not self._probing
        return self._probe_at - time.monotonic() if wanted else math.inf

    @property
    def avoided(self) -> bool:
        return self.down or (self.suspect and self.trials > 0)

    def answered(self) -> None:
        self.down = self._doubted = False
        self.proven = True
        self.last_error = None
        self._failures = self._failed_probes = 0
        self.down_at = None
        self._pause_s = _FIRST_PAUSE_S

    def failed(self, cause: str) -> None:
        self.last_error = cause
        self._failures += 1
        if self.suspect and not self.down:
            self.down, self.down_at, self._down_at = True, time.time(), time.monotonic()
            self._pause()

    def doubt(self) -> None:
        self._doubted = True

    def start_probe(self) -> bool:
        """Say whether a probe is due, and if so book it."""
        if due := self.probe_in_s <= 0:
            self._probing = True
        return due

    def probe_succeeded(self) -> None:
        if self._failed_probes:
            # Otherwise it is a reservation's error, which a probe says nothing about.
            self.last_error = None
        self.down = self._doubted = False
        self.proven = True
        self._failed_probes = 0
        self.down_at = None

    def probe_failed(self, cause: str, timed_out: bool) -> None:
        # It follows another failure, and each further time-out would take as long again.
        self._failed_probes += _FAILURES_TO_GO_DOWN if timed_out else 1
        if self._failed_probes >= _FAILURES_TO_GO_DOWN:
            self._failures = max(self._failures, _FAILURES_TO_GO_DOWN)
        if self.suspect:
            self.failed(cause)

    def end_probe(self) -> None:
        self._probing = False
        if self.down:
            self._pause()
        else:
            self._probe_at = time.monotonic() + _FIRST_PAUSE_S

    def _pause(self) -> None:
        self._probe_at = time.monotonic() + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
