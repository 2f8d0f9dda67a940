"""Whether a 404 comes from the controller, or from a gateway that has lost its route.

Only the first says that something is gone. The proof is the form of the answer or, where that
leaves it open, that the same route has worked between two such answers to the same call.
"""

import time
from collections import Counter
from collections.abc import Callable

from railslice.providers.http import CallError, Response, StatusError

_MOST_DOUBTS = 10_000
_MISLED_S = 600.0
_PROVEN = -1
_NOT_ITS_OWN = "it answered {}, but not as its API does: check the URL, and any gateway's routes"


class UnprovenAbsenceError(StatusError):
    """A 404 that a gateway could have sent as well as the controller."""

    def __init__(self, status: int) -> None:
        CallError.__init__(self, f"it answered {status}, which may come from a gateway", sent=False)
        self.status = status


class Absence:
    def __init__(self) -> None:
        self.is_own_error: Callable[[Response], bool | None] = lambda _: None
        self._successes: Counter[tuple[str, str]] = Counter()
        # By path and method, how many successes its route had had at its first doubtful answer.
        self._doubts: dict[str, dict[str, int]] = {}
        self._misled_until = 0.0

    def answered(self, method: str, path: str) -> None:
        if path in self._doubts and (method == "GET" or method in self._doubts[path]):
            # It was there all along, so a gateway sends such answers, and may do so now and then.
            self._doubts.clear()
            self._misled_until = time.monotonic() + _MISLED_S
        elif self._doubts:
            self._successes[_route(method, path)] += 1

    def prove(self, method: str, path: str, response: Response) -> None:
        """Raise `CallError`, unless this 404 or 410 is the controller's own."""
        if own := self.is_own_error(response):
            return
        if own is False:
            raise CallError(_NOT_ITS_OWN.format(response.status), sent=False)
        if len(self._doubts) >= _MOST_DOUBTS and path not in self._doubts:
            del self._doubts[next(iter(self._doubts))]
        doubts, successes = self._doubts.setdefault(path, {}), self._successes[_route(method, path)]
        witnessed = successes > doubts.setdefault(method, successes)
        if not (
            _PROVEN in doubts.values() or (witnessed and time.monotonic() > self._misled_until)
        ):
            raise UnprovenAbsenceError(response.status)
        doubts[method] = _PROVEN


def _route(method: str, path: str) -> tuple[str, str]:
    """A gateway may route by method, and by the start of the path."""
    return method, path.lstrip("./").partition("?")[0].partition("/")[0]
