"""The contract that every domain controller implements."""

import bisect
from operator import attrgetter
from typing import Annotated

import orjson
from fastapi import APIRouter, Header, HTTPException, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from railslice_controller.provider import Provider
from railslice_proto.controller import Decision, ReservationPage, ReservationRequest

PAGE_SIZE = 20_000

ReservationId = Annotated[str, Path(max_length=200)]

router = APIRouter(prefix="/v1", tags=["contract"])


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


def provider_of(request: Request) -> Provider:
    provider: Provider | None = request.scope["provider"]
    if provider is None:
        raise HTTPException(404, "this process serves many providers: start the path with an id")
    return provider


@router.put("/reservations/{id}", response_model_exclude_none=True)
async def reserve(id: ReservationId, body: ReservationRequest, request: Request) -> Decision:
    """Decide a reservation. The same id gets the same answer; a deleted id is refused."""
    return provider_of(request).reserve(id, body)


@router.delete("/reservations/{id}", status_code=204)
async def release(id: ReservationId, request: Request) -> Response:
    """Release a reservation. An unknown id is remembered, so that a late PUT holds nothing."""
    provider_of(request).release(id)
    return Response(status_code=204)


@router.get("/reservations", response_model=ReservationPage)
async def list_reservations(
    request: Request,
    cursor: Annotated[str, Query(pattern=r"^[0-9]{0,18}$")] = "",
    limit: Annotated[int, Query(ge=1, le=PAGE_SIZE)] = PAGE_SIZE,
) -> Response:
    """List what is held now, oldest first."""
    held = list(provider_of(request).held.values())
    start = bisect.bisect(held, int(cursor or 0), key=attrgetter("number"))
    page = held[start : start + limit]
    items = b",".join(map(attrgetter("entry"), page))
    next_cursor = orjson.dumps(str(page[-1].number) if start + limit < len(held) else None)
    body = b'{"items":[%b],"next_cursor":%b}' % (items, next_cursor)
    return Response(body, media_type="application/json")


@router.get("/feedback", response_class=EventStream, status_code=200)
async def feedback(
    request: Request, last_event_id: Annotated[str | None, Header()] = None
) -> EventStream:
    """Stream outcomes. Each `data` has `delay_ms` and `accepted`, and may have `throughput_mbps`.

    An event that answers a PUT also has its `reservation_id`.
    """
    events = provider_of(request).feed.follow(last_event_id)
    return EventStream(events, headers={"Cache-Control": "no-cache", "X-Accel-Buffering": "no"})
