"""Sharing one transaction among the requests that arrive while the previous one runs."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_LARGEST_BATCH = 256
# Turns of the loop that take less than the first figure have had no work.
_IDLE_S, _LONGEST_GATHERING_S = 0.0002, 0.025


class Batcher(Generic[_Item, _Result]):
    """A batch starts once the event loop has nothing else to do, so a lone item does not wait.

    An item only joins a batch that starts after it was submitted. `run` returns a result or an
    exception for each item; if it raises, every item of the batch fails.
    """

    def __init__(
        self, run: Callable[[list[_Item]], Awaitable[Sequence[_Result | Exception]]]
    ) -> None:
        self._run = run
        self._waiting: list[tuple[_Item, asyncio.Future[_Result]]] = []
        self._draining: asyncio.Task[None] | None = None

    def submit(self, item: _Item) -> asyncio.Future[_Result]:
        loop = asyncio.get_running_loop()
        future: asyncio.Future[_Result] = loop.create_future()
        self._waiting.append((item, future))
        if self._draining is None:
            self._draining = loop.create_task(self._drain())
        return future

    async def _gather(self) -> None:
        """Few large batches cost far less than many small ones, whose threads keep taking turns."""
        began = now = time.monotonic()
        while len(self._waiting) < _LARGEST_BATCH and now < began + _LONGEST_GATHERING_S:
            # An item may be two turns of the loop away.
            await asyncio.sleep(0)
            await asyncio.sleep(0)
            last, now = now, time.monotonic()
            if now < last + _IDLE_S:
                break

    async def _drain(self) -> None:
        try:
            while self._waiting:
                await self._gather()
                batch = self._waiting[:_LARGEST_BATCH]
                del self._waiting[:_LARGEST_BATCH]
                try:
                    results = await self._run([item for item, _ in batch])
                except Exception as error:
                    results = [error] * len(batch)
                for (_, future), result in zip(batch, results, strict=True):
                    if future.cancelled():
                        continue
                    if isinstance(result, Exception):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
        finally:
            self._draining = None
