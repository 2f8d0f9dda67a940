"""Following the event log, for any number of readers of one replica."""

from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from typing import Any

from railslice.background import AT_REST
from railslice.bell import Bell
from railslice.errors import OverloadedError
from railslice.store.events import EventStore, Logged
from railslice_proto import limits

_QUIET_S = 10.0


class Events:
    def __init__(self, store: EventStore, installation: str) -> None:
        self._store = store
        self._source = f"urn:railslice:{installation}"
        self._newest = 0
        self._grown = Bell()
        self._closed = False
        self.readers: Counter[str | None] = Counter()

    async def start_of(self, after: int | None) -> int:
        """Return the position to read on from, by default the log's end; or raise `GoneError`."""
        if after is None:
            return await self._store.newest_position()
        await self._store.read(after)
        return after

    def check_room(self, caller: str | None) -> None:
        if self.readers[caller] >= limits.MAX_EVENT_STREAMS:
            raise OverloadedError(f"{limits.MAX_EVENT_STREAMS} of your event streams are open")

    @contextmanager
    def reading(self, caller: str | None) -> Iterator[None]:
        self.readers[caller] += 1
        try:
            yield
        finally:
            self.readers[caller] -= 1

    async def follow(self, position: int) -> AsyncIterator[tuple[list[Logged], int]]:
        """Yield the events after `position` in batches, each with the position after it.

        A batch is empty when it has been quiet. `GoneError` means that the purge has come first.
        """
        while not self._closed:
            rings = self._grown.rings
            batch, reached = await self._store.read(position)
            yield batch, reached
            if reached == position or reached == self._newest:
                await self._grown.wait(rings, _QUIET_S)
            position = reached

    async def tick(self) -> float:
        """One look at the store serves all readers."""
        if self.readers.total() and (newest := await self._store.newest_position()) != self._newest:
            self._newest = newest
            self._grown.ring()
        return AT_REST

    def close(self) -> None:
        self._closed = True
        self._grown.ring()

    def cloud_event(self, logged: Logged) -> dict[str, Any]:
        return {
            "specversion": "1.0",
            "id": str(logged.position),
            "source": self._source,
            "type": logged.type,
            "subject": logged.subject,
            "time": logged.time,
            "datacontenttype": "application/json",
            "data": logged.data,
        }
