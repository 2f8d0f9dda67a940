"""Following one provider's feedback stream into the log.

Events and the cursor are stored in one transaction, which fails if the cursor has moved. So no
event is counted twice, even when two replicas follow the same stream for a moment.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from pydantic import ValidationError

from railslice import logs
from railslice.background import logged
from railslice.providers.controllers import Controllers, NoFeedbackError
from railslice.providers.events import Event, EventReader
from railslice.providers.http import CallError
from railslice.providers.registry import Provider
from railslice.store.commits import Observation
from railslice.store.providers import StreamCursor
from railslice.store.store import Store
from railslice_proto.controller import FeedbackEvent

_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 3.0
_NO_STREAM_RETRY_S = 60.0
_SUSPICIOUS_SILENCE_S = 3.0
_REPLAY_PAUSE_S = 0.8
_LONGEST_REPLAY_S = 20.0
_MOST_HELD_BACK = 10_000
_MOST_UNSTORED = 1000


def _number(event_id: str | None) -> int | None:
    return int(event_id) if event_id and event_id.isdecimal() else None


class Follower:
    def __init__(
        self,
        provider: Provider,
        controllers: Controllers,
        store: Store,
        overloaded: Callable[[], bool],
    ) -> None:
        self._provider = provider
        self._controllers = controllers
        self._store = store
        self._overloaded = overloaded
        self._retry_s = _FIRST_RETRY_S
        self._warned = False

    async def run(self) -> None:
        while True:
            with logged("feedback stream", provider=self._provider.id), suppress(CallError):
                try:
                    await self._follow()
                except NoFeedbackError:
                    await asyncio.sleep(_NO_STREAM_RETRY_S)
            await asyncio.sleep(self._retry_s)
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    async def _follow(self) -> None:
        cursor = await self._store.providers.cursor(self._provider.id)
        last_number = _number(cursor.last_event_id)
        async with self._controllers.events(self._provider, cursor.last_event_id) as reader:
            try:
                async with asyncio.timeout(None if last_number is None else _SUSPICIOUS_SILENCE_S):
                    events = await reader.next()
            except TimeoutError:
                pass
            else:
                # Some servers resume at the last event, not after it.
                if cursor.last_event_id and events[0].id == cursor.last_event_id:
                    del events[0]
                await self._store_all(reader, events, cursor)
        # A controller that restarted may be silent until its new ids pass our old one.
        async with self._controllers.events(self._provider, None) as reader:
            await self._store_all(reader, await _unseen(reader, last_number or 0), cursor)

    async def _store_all(
        self, reader: EventReader, events: list[Event], cursor: StreamCursor
    ) -> None:
        """Runs until the stream fails."""
        last_id, unstored = cursor.last_event_id, 0
        while True:
            last_id = next((event.id for event in reversed(events) if event.id), last_id)
            unstored += len(events)
            observations = self._observations(events)
            # Skipping an event again is harmless, so the cursor alone is seldom worth a write.
            if observations or unstored > _MOST_UNSTORED:
                cursor = await self._store.feedback.append_events(
                    self._provider.id, cursor, last_id, observations
                )
                unstored = 0
                self._retry_s = _FIRST_RETRY_S
            while self._overloaded():
                await asyncio.sleep(_LONGEST_RETRY_S)
            events = await reader.next()

    def _observations(self, events: list[Event]) -> list[Observation]:
        observations = []
        for _, data in events:
            try:
                event = FeedbackEvent.model_validate_json(data)
            except ValidationError:
                if not self._warned:
                    logs.warning("skipping malformed feedback events", provider=self._provider.id)
                self._warned = True
                continue
            # Our own outcomes were counted when the PUT was answered.
            if not (event.reservation_id and self._controllers.ids.is_ours(event.reservation_id)):
                observations.append(
                    (self._provider.id, event.delay_ms, event.accepted, event.throughput_mbps or 0)
                )
        return observations


async def _unseen(reader: EventReader, last_number: int) -> list[Event]:
    """Read a replay. If it ends without reaching `last_number`, the ids began again."""
    replayed = await reader.next()
    with suppress(TimeoutError):
        async with asyncio.timeout(_LONGEST_REPLAY_S):
            while (_number(replayed[-1].id) or 0) < last_number:
                del replayed[:-_MOST_HELD_BACK]
                async with asyncio.timeout(_REPLAY_PAUSE_S):
                    replayed += await reader.next()
            return [event for event in replayed if (_number(event.id) or 0) > last_number]
    return replayed
