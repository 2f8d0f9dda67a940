"""Reading server-sent events a network chunk at a time, so that they can be stored in batches."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from railslice.providers.http import TRANSPORT_ERRORS, CallError, call_error

_MAX_EVENT_BYTES = 64 * 1024
_MAX_ID_LENGTH = 256


class StreamEndedError(CallError):
    def __init__(self) -> None:
        super().__init__("the stream ended")


class Event(NamedTuple):
    id: str | None
    data: bytes


class EventReader:
    def __init__(self, read: Callable[[], Awaitable[bytes]]) -> None:
        self._read = read
        self._unfinished = b""
        self._after_cr = False

    async def next(self) -> list[Event]:
        """Wait for at least one event. Cancelling loses none."""
        while True:
            try:
                chunk = await self._read()
            except TRANSPORT_ERRORS as error:
                raise call_error(error) from None
            if not chunk:
                raise StreamEndedError
            if events := self._parse(chunk):
                return events

    def _parse(self, chunk: bytes) -> list[Event]:
        # A CR LF pair can be split between two chunks.
        text = chunk.removeprefix(b"\n") if self._after_cr else chunk
        self._after_cr = chunk.endswith(b"\r")
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        *blocks, self._unfinished = (self._unfinished + text).split(b"\n\n")
        if len(self._unfinished) > _MAX_EVENT_BYTES:
            raise CallError(f"an event is larger than {_MAX_EVENT_BYTES} bytes")
        events = []
        for block in blocks:
            id, data = None, []
            for line in block.removeprefix(b"\xef\xbb\xbf").split(b"\n"):
                field, _, value = line.partition(b":")
                if field == b"data":
                    data.append(value.removeprefix(b" "))
                elif field == b"id":
                    id = value.removeprefix(b" ").decode(errors="replace")
            if id and not (id.isprintable() and len(id) <= _MAX_ID_LENGTH):
                id = None
            if data:
                events.append(Event(id or None, b"\n".join(data)))
        return events
