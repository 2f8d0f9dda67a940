"""Following one provider's feedback stream into the log.

Events and the cursor are stored in one transaction, which fails if the cursor has moved. So no
event is counted twice, even when two replicas follow the same stream for a moment.
"""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

from pydantic import ValidationError

from railslice import logs
from railslice.background import Tasks, logged
from railslice.ids import ReservationIds
from railslice.providers.bookmark import Bookmark
from railslice.providers.drivers.base import NoFeedbackError
from railslice.providers.events import (
    OVERSIZED,
    Event,
    EventReader,
    NotAStreamError,
    StreamEndedError,
)
from railslice.providers.http import CallError, ControllerBusyError, NoAnswerError, StatusError
from railslice.providers.registry import Provider
from railslice.providers.resuming import Stream
from railslice.store.observations import Observation
from railslice.store.store import Store
from railslice_proto.controller import FeedbackEvent
from railslice_proto.providers import FeedbackStream, StreamState

_FIRST_RETRY_S = 0.1
# A connection that broke or was refused is tried again soon, because controllers restart.
_LONGEST_RETRY_S = 3.0
# An answer that is no stream ends it, by the standard. It is asked for again, but ever more rarely.
_LONGEST_REFUSED_RETRY_S = 300.0
_NO_STREAM_RETRY_S = 60.0
_ENDED_RETRY_S = 3600.0
_FIRST_WORD_S = 5.0
_SILENT = (
    "it has sent nothing, not even a comment. If a proxy buffers it, the controller has to send "
    "the header X-Accel-Buffering: no"
)
_MOST_UNSTORED = 1000


class Follower:
    def __init__(
        self,
        provider: Provider,
        ids: ReservationIds,
        store: Store,
        overloaded: Callable[[], bool],
    ) -> None:
        self._provider = provider
        self._ids = ids
        self._store = store
        self._overloaded = overloaded
        self._retry_s = _FIRST_RETRY_S
        self._reader: EventReader | None = None
        self._status: FeedbackStream | None = None
        # Why an event was last skipped.
        self._skipped: str | None = None
        self._listening = Tasks()

    async def run(self) -> None:
        while self._provider.gate.driver.can_stream:
            pause_s = _LONGEST_RETRY_S
            with logged("feedback stream", provider=self._provider.id):
                try:
                    await self._follow()
                except (CallError, NoFeedbackError) as error:
                    pause_s = await self._after(error)
            await asyncio.sleep(pause_s)
        while self._status is None:
            with logged("feedback stream", provider=self._provider.id):
                await self._report("none")
            await asyncio.sleep(_LONGEST_RETRY_S)

    async def _after(self, error: CallError | NoFeedbackError) -> float:
        """Report why the stream has stopped, and return how long to leave it."""
        longest_s, asked_s = _LONGEST_RETRY_S, 0.0
        match error:
            case NoFeedbackError():
                await self._report("none")
                return _NO_STREAM_RETRY_S
            case StatusError(status=204):
                await self._report("ended", "it answered 204, which asks readers not to reconnect")
                return _ENDED_RETRY_S
            case ControllerBusyError():
                # Each such answer holds the writes back too, so it must not be had over and over.
                longest_s, asked_s = _LONGEST_REFUSED_RETRY_S, error.pause_s
                if self._retry_s > _LONGEST_RETRY_S:
                    await self._report("failing", str(error))
            case StreamEndedError():
                # That is how a controller is polled.
                await self._report("working", self._skipped)
            case NoAnswerError():
                await self._report("failing", _SILENT)
            case _:
                await self._report("failing", str(error))
                if isinstance(error, StatusError | NotAStreamError):
                    longest_s = _LONGEST_REFUSED_RETRY_S
        pause_s = min(self._retry_s, longest_s)
        self._retry_s = 2 * pause_s
        wished_s = (self._reader and self._reader.retry_s) or 0
        return max(pause_s, asked_s, min(wished_s, _ENDED_RETRY_S))

    async def _opened(self, reader: EventReader) -> None:
        reader.retry_s = self._reader.retry_s if self._reader else None
        self._reader = reader
        await self._listening.stop()
        self._listening.start(self._await_first_word(reader))

    async def _await_first_word(self, reader: EventReader) -> None:
        """Headers get through a proxy that holds the rest back, so they prove nothing."""
        with logged("feedback stream", provider=self._provider.id):
            with suppress(TimeoutError):
                await asyncio.wait_for(reader.heard.wait(), _FIRST_WORD_S)
            if not reader.heard.is_set():
                await self._report("failing", _SILENT)
                await reader.heard.wait()
            await self._report("working", self._skipped)

    async def _report(self, state: StreamState, error: str | None = None) -> None:
        status = FeedbackStream(state=state, last_error=error)
        if status != self._status:
            if error:
                logs.warning(f"feedback stream {state}", provider=self._provider.id, cause=error)
            # Should this be cut short, it is unknown what is stored.
            self._status = None
            await self._store.conditions.set_stream(self._provider.id, status)
            self._status = status

    async def _follow(self) -> None:
        """Runs until the stream fails."""
        cursor = await self._store.providers.cursor(self._provider.id)
        stored, unstored = Bookmark.parse(cursor.last_event_id), 0
        async with AsyncExitStack() as opened:
            stream = Stream(self._provider.gate, self._opened)
            opened.push_async_callback(stream.aclose)
            opened.push_async_callback(self._listening.stop)
            mark, events = await stream.resume(stored)
            while True:
                mark = mark.after(events)
                unstored += len(events)
                observations = self._observations(events)
                if self._skipped:
                    await self._report("working", self._skipped)
                # Skipping an event again is harmless, so the cursor alone is seldom worth a write.
                was_reset = stored.first is not None and mark.first != stored.first
                if observations or was_reset or unstored > _MOST_UNSTORED:
                    cursor = await self._store.feedback.append_events(
                        self._provider.id, cursor, mark.stored(), observations
                    )
                    stored, unstored = mark, 0
                    self._retry_s = _FIRST_RETRY_S
                while self._overloaded():
                    await asyncio.sleep(_LONGEST_RETRY_S)
                events = await stream.next()

    def _observations(self, events: list[Event]) -> list[Observation]:
        observations = []
        for _, data in events:
            try:
                event = FeedbackEvent.model_validate_json(data)
            except ValidationError:
                kind = "over 64 KiB" if data == OVERSIZED else "malformed"
                self._skipped = f"an event was skipped, because it was {kind}"
                continue
            # Our own outcomes were counted when the PUT was answered.
            if not (event.reservation_id and self._ids.is_ours(event.reservation_id)):
                answer = event.delay_ms, event.accepted, event.throughput_mbps or 0, event.site
                observations.append(Observation(self._provider.id, *answer))
        return observations
