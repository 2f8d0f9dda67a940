"""How much work has been let through to one provider, so that the rest can wait cheaply."""

import asyncio
from collections import Counter, deque

from railslice.providers.gate import Gate
from railslice.providers.turns import Lane

# Enough to keep the gate's queue from running dry while the next slices are planned and stored.
_SPARE_PLACES = 16
_MOST_PLACES = 128
_LOOK_S = 0.25


class Backlog:
    """Counts each lane's attempts, from their plan to their answers.

    An attempt holds a lease and reservations at other providers. So background work waits here
    before it begins one, and then a slow provider keeps nothing from the others.
    """

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self.attempts: Counter[Lane] = Counter()
        self._waiting: dict[Lane, deque[asyncio.Future[None]]] = {}
        self._timer: asyncio.TimerHandle | None = None

    def free(self, lane: Lane) -> int:
        return (
            min(self._gate.dispatcher.concurrency + _SPARE_PLACES, _MOST_PLACES)
            - self.attempts[lane]
        )

    async def wait(self, lane: Lane) -> None:
        """Return when a place may have come free. It is not kept for the caller."""
        place: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(lane, deque()).append(place)
        self._timer = self._timer or asyncio.get_running_loop().call_later(
            _LOOK_S, self._look_again
        )
        await place

    def done(self, lane: Lane) -> None:
        self.attempts[lane] -= 1
        if lane in self._waiting:
            self._wake(lane, min(self.free(lane), 2))

    def _look_again(self) -> None:
        """Those who were woken may have gone to other providers, and left their places free."""
        self._timer = None
        for lane in list(self._waiting):
            self._wake(lane, self.free(lane))
        if self._waiting:
            self._timer = asyncio.get_running_loop().call_later(_LOOK_S, self._look_again)

    def close(self) -> None:
        for lane, waiting in list(self._waiting.items()):
            self._wake(lane, len(waiting))

    def _wake(self, lane: Lane, count: int) -> None:
        waiting = self._waiting[lane]
        while waiting and count > 0:
            if not (place := waiting.popleft()).done():
                place.set_result(None)
                count -= 1
        if not waiting:
            del self._waiting[lane]
