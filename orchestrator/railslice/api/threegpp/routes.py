"""Allocate and deallocate, and two reads that the standard leaves to other services."""

import re

from fastapi import APIRouter, Request, Response

from railslice.api.context import caller_of, service_of
from railslice.api.standards import answer_json, place, read_object, standing
from railslice.api.threegpp.areas import area_of
from railslice.api.threegpp.errors import ROOT
from railslice.api.threegpp.orders import order_for
from railslice.api.threegpp.views import service_profile, slice_profiles
from railslice.errors import InvalidFieldError
from railslice.ids import SLICE_ID
from railslice.records import SliceRecord

_COLLECTION = f"{ROOT}NSProvMnS/v1/ServiceProfiles"
_SLICE_IN_DN = re.compile(rf"(?:^|[,/])\s*networkslice\s*=\s*({SLICE_ID.pattern})\s*(?=$|[,/])")

router = APIRouter(prefix=_COLLECTION, include_in_schema=False)


async def _find(id: str, request: Request) -> SliceRecord:
    return standing(await service_of(request).slices.get(id, caller_of(request).owner))


@router.post("")
async def threegpp_allocate(request: Request) -> Response:
    order = order_for(await read_object(request))
    assert order.origin is not None
    record = await place(order, area_of(order.origin.document), request)
    return answer_json(service_profile(record), 201, f"{_COLLECTION}/{record.id}")


@router.delete("/{id}")
async def threegpp_deallocate(id: str, request: Request) -> Response:
    # Clients have DNs of their own, so only one of ours can contradict the id.
    dns = ",".join(request.query_params.getlist("networkSliceDN")).lower()
    if any(named[1] != id.lower() for named in _SLICE_IN_DN.finditer(dns)):
        raise InvalidFieldError("networkSliceDN", "names another slice than the path does")
    await service_of(request).slices.delete(id, caller_of(request).owner)
    return Response(status_code=204)


@router.get("/{id}")
async def threegpp_get(id: str, request: Request) -> Response:
    return answer_json(service_profile(await _find(id, request)))


@router.get("/{id}/SliceProfiles")
async def threegpp_get_slice_profiles(id: str, request: Request) -> Response:
    return answer_json(slice_profiles(await _find(id, request)))
