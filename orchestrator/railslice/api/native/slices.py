import re
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Header, Query, Request, Response
from starlette.types import Scope

from railslice.api.context import answer, caller_of, service_of, wait_of
from railslice.errors import InvalidFieldError
from railslice.ids import SLICE_ID
from railslice.providers.registry import Registry
from railslice.records import UNDECIDED, Ask, Reservation, SliceRecord
from railslice.slices.lifecycle import Submission
from railslice.slices.machine.attempts import last_verdict
from railslice.slices.machine.history import moment
from railslice.slices.machine.transitions import setback
from railslice.store.slices import Filter
from railslice_proto import limits
from railslice_proto.fields import Identifier, Name
from railslice_proto.plans import Plan, PlanRequest
from railslice_proto.slices import (
    HeldAllocation,
    Slice,
    SliceChange,
    SlicePage,
    SliceRequest,
    SliceState,
)

router = APIRouter(prefix="/v1", tags=["slices"])

_KEY = re.compile("[ -~]{1,255}")
_HELD = [name for name in HeldAllocation.model_fields if name != "driver"]
_NOT_ADMITTED: dict[int | str, dict[str, Any]] = {
    409: {"description": "Providers refused or have no room, or a quota is exceeded."},
    503: {"description": "The providers or the database could not be reached."},
}


# Clients that know nothing of a 202 would take it for a change that is made, so this is as long
# as the Python client has always waited, less a margin.
_CHANGE_WAIT_S = 100.0
# Described by hand, because a parameter would cost every request the time to validate it.
_PREFER = {
    "parameters": [
        {
            "name": "Prefer",
            "in": "header",
            "schema": {"type": "string"},
            "description": "`respond-async` or `wait=SECONDS` says when to answer 202.",
        }
    ]
}


def _held(held: Reservation, registry: Registry) -> dict[str, Any]:
    view = {name: getattr(held, name) for name in _HELD}
    # A provider's driver cannot change while it holds slices.
    provider = registry.providers.get(held.provider)
    view["driver"] = provider and provider.spec.driver
    return view


def _pending(ask: Ask, registry: Registry) -> dict[str, Any]:
    since, deadline = (moment(at) if at else None for at in (ask.since, ask.deadline))
    waiting = {"reason": ask.reason or "being asked", "since": since, "deadline": deadline}
    return _held(ask.reservation, registry) | waiting


def _view(request: Request, record: SliceRecord) -> dict[str, Any]:
    """The fields of a `Slice`. Its parts are valid already, and a test keeps the two alike."""
    registry = service_of(request).registry
    return {
        "id": record.id,
        "name": record.name,
        "state": record.state,
        "reason": record.history[-1].reason,
        "at_risk": record.at_risk(),
        **vars(record.sla),
        "objective": record.sla.objective or "likeliest",
        "allocations": [_held(held, registry) for held in record.allocations],
        "pending": [_pending(ask, registry) for ask in record.open_asks()],
        "pencilled": record.pencils if record.pencils and record.state in UNDECIDED else {},
        "changing": any(each.purpose == "change" for each in record.negotiations),
        "last_change": record.last_change,
        "setback": setback(record),
        "predicted_acceptance": record.predicted_acceptance,
        "spared": record.spared or [],
        "attempts": record.attempts,
        "max_attempts": record.max_attempts,
        "not_enforced": record.not_enforced,
        "client": record.client,
        "created_at": record.created_at,
        "start_time": record.start_time,
        "end_time": record.end_time,
        "verdict": last_verdict(record) if record.state is SliceState.FAILED else record.verdict,
        "suggested_delay_ms": record.suggested_delay_ms,
        "history": record.history,
    }


@router.post(
    "/slices",
    status_code=201,
    response_model=Slice,
    responses={
        202: {"model": Slice, "description": "Scheduled for later, or providers are at work."},
        **_NOT_ADMITTED,
    },
    openapi_extra=_PREFER,
)
async def create_slice(
    body: SliceRequest,
    request: Request,
    idempotency_key: Annotated[
        str | None,
        Header(pattern=f"^{_KEY.pattern}$", description="For 24 hours, repeats the first result."),
    ] = None,
) -> Response:
    """Plan a slice and reserve it in every domain, or in none."""
    order = Submission(body, caller_of(request).name, idempotency_key, wait_s=wait_of(request))
    record = await service_of(request).slices.create(order)
    status = 202 if record.state in UNDECIDED else 201
    return answer(_view(request, record), status, {"Location": f"/v1/slices/{record.id}"})


async def create_directly(scope: Scope, body: bytes) -> Response | None:
    """Serve an order without FastAPI, which would add a tenth to its cost.

    Return None for one that is invalid, so that FastAPI words the error as for any other route.
    """
    request = Request(scope)
    key = request.headers.get("idempotency-key")
    try:
        order = SliceRequest.model_validate(orjson.loads(body))
    except ValueError:
        return None
    if key is not None and not _KEY.fullmatch(key):
        return None
    scope["route"] = router.routes[0]
    return await create_slice(order, request, key)


@router.delete(
    "/slices/{id}",
    status_code=204,
    responses={202: {"model": Slice, "description": "A release is pending, and will complete."}},
)
async def delete_slice(id: str, request: Request) -> Response:
    """Release a slice, in any state. It stays readable as `released`."""
    record = await service_of(request).slices.delete(id, caller_of(request).owner)
    if record.state is SliceState.RELEASED:
        return Response(status_code=204)
    return answer(_view(request, record), 202)


@router.get("/slices/{id}", response_model=Slice)
async def get_slice(id: str, request: Request) -> Response:
    return answer(
        _view(request, await service_of(request).slices.get(id, caller_of(request).owner))
    )


@router.patch(
    "/slices/{id}",
    response_model=Slice,
    responses={202: {"model": Slice, "description": "Providers are at work."}, **_NOT_ADMITTED},
    openapi_extra=_PREFER,
)
async def change_slice(id: str, body: SliceChange, request: Request) -> Response:
    """Reserve the new SLA, then release the old. If that fails, the slice is unchanged."""
    owner, wait_s = caller_of(request).owner, wait_of(request, _CHANGE_WAIT_S)
    view = _view(request, await service_of(request).slices.change(id, owner, body, wait_s))
    if view["changing"] and body.changes_sla:
        return answer(view, 202, {"Location": f"/v1/slices/{view['id']}"})
    return answer(view)


@router.get("/slices", response_model=SlicePage)
async def list_slices(
    request: Request,
    state: SliceState | None = None,
    q: Annotated[Name | None, Query(description="Part of a name or an id.")] = None,
    name: Annotated[Name | None, Query(description="A whole name, in any case.")] = None,
    provider: Annotated[Identifier | None, Query(description="Held or being made there.")] = None,
    at_risk: bool | None = None,
    unserved: Annotated[bool, Query(description="Only bookings past their start.")] = False,
    limit: Annotated[int, Query(ge=1, le=limits.MAX_PAGE_SIZE)] = 100,
    cursor: Annotated[str | None, Query(pattern=f"^{SLICE_ID.pattern}$")] = None,
) -> Response:
    service, client = service_of(request), caller_of(request).owner
    if provider and provider not in service.registry.providers:
        raise InvalidFieldError("provider", f"unknown provider {provider!r}")
    only = Filter(
        state=state,
        client=client,
        search=q,
        name=name,
        provider=provider,
        at_risk=at_risk,
        unserved=unserved,
    )
    records = await service.store.slices.page(limit + 1, cursor, only)
    items = [_view(request, record) for record in records[:limit]]
    return answer({"items": items, "next_cursor": items[-1]["id"] if records[limit:] else None})


@router.post("/plans", response_model=Plan, tags=["plans"])
async def plan(body: PlanRequest, request: Request) -> Response:
    """Return the best plan. Nothing is reserved, and nothing is explored."""
    service = service_of(request)
    return answer(await service.advisor.advise(body, await service.down(), service.diary))
