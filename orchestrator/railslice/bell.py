"""Waking the background jobs when something has happened, so that an idle service rests."""

import asyncio
from typing import NamedTuple


class Bell:
    def __init__(self) -> None:
        self.rings = 0
        self._sleepers: dict[asyncio.Future[None], None] = {}

    def ring(self) -> None:
        self.rings += 1
        for sleeper in self._sleepers:
            _wake(sleeper)

    async def wait(self, rings: int, timeout_s: float) -> None:
        """Return once it has rung more often than `rings`, or when the time is up."""
        if self.rings == rings and timeout_s > 0:
            loop = asyncio.get_running_loop()
            sleeper: asyncio.Future[None] = loop.create_future()
            self._sleepers[sleeper] = None
            timer = loop.call_later(timeout_s, _wake, sleeper)
            try:
                await sleeper
            finally:
                timer.cancel()
                del self._sleepers[sleeper]


class Bells(NamedTuple):
    """One for each kind of news. `work` is for slices and evacuations, and `log` for events."""

    work: Bell
    log: Bell
    feedback: Bell
    samples: Bell
    providers: Bell


def _wake(sleeper: asyncio.Future[None]) -> None:
    if not sleeper.done():
        sleeper.set_result(None)
