from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

import orjson
from fastapi import APIRouter, Header, Query, Request
from fastapi.responses import StreamingResponse

from railslice.api.access import Caller
from railslice.api.context import caller_of, service_of
from railslice.errors import GoneError
from railslice.events import Events
from railslice.store.errors import StoreUnavailableError
from railslice_proto.events import CloudEvent
from railslice_proto.fields import Identifier

router = APIRouter(prefix="/v1", tags=["events"])

_POSITION = r"^[0-9]{0,18}$"


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get(
    "/events",
    response_class=EventStream,
    status_code=200,
    responses={
        200: {"model": CloudEvent, "description": "Server-sent events; each `data` is this."},
        410: {"description": "The log no longer has that place."},
    },
)
async def stream_events(
    request: Request,
    last_event_id: Annotated[str, Header(pattern=_POSITION)] = "",
    after: Annotated[
        str, Query(pattern=_POSITION, description="As the header, which wins. 0 is the start.")
    ] = "",
    subject: Annotated[Identifier | None, Query(description="Only this slice or provider.")] = None,
) -> EventStream:
    """Stream every change of a slice's state, risk or terms, and of a provider's health."""
    events, caller = service_of(request).events, caller_of(request)
    events.check_room(caller.name)
    given = last_event_id or after
    position = await events.start_of(int(given) if given else None)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return EventStream(_frames(events, position, caller, subject), headers=headers)


async def _frames(
    events: Events, position: int, caller: Caller, subject: str | None
) -> AsyncIterator[bytes]:
    # The stream then ends, and its reader resumes as after any other break.
    with events.reading(caller.name), suppress(StoreUnavailableError, GoneError):
        yield _place(position)
        async for batch, reached in events.follow(position):
            frames = [
                b"id: %d\ndata: %b\n\n" % (each.position, orjson.dumps(events.cloud_event(each)))
                for each in batch
                if caller.owner in (None, each.client) and subject in (None, each.subject)
            ]
            yield b"".join(frames) or _place(reached)


def _place(position: int) -> bytes:
    """Move a reader's place, so that it resumes here even if nothing comes.

    Some readers ignore a frame without data. Its name keeps it from their `onmessage`.
    """
    return b"event: place\nid: %d\ndata\n\n" % position
