"""Create, get and delete, for each version. A booking can be reached through any version."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError

from railslice.api.camara.errors import CORRELATOR, OutOfRangeError
from railslice.api.camara.orders import area_of, order_for
from railslice.api.camara.versions import VERSIONS, Version
from railslice.api.context import caller_of, service_of
from railslice.api.problems import problem_for
from railslice.api.standards import answer_json, place, read_object, standing
from railslice.errors import InvalidFieldError, NotFoundError
from railslice.ids import SLICE_ID
from railslice.records import SliceRecord
from railslice.slices import bookings

router = APIRouter(include_in_schema=False)

_RANGE_ERRORS = {"greater_than_equal", "less_than_equal"}


def _correlator(request: Request) -> str | None:
    correlator = request.headers.get("x-correlator")
    if correlator and not CORRELATOR.fullmatch(correlator):
        raise InvalidFieldError("x-correlator", "may have up to 256 letters, digits and -_:;./<>{}")
    return correlator


async def _create(request: Request, version: Version) -> SliceRecord:
    correlator, may_call = _correlator(request), service_of(request).callbacks.allows
    try:
        document = await read_object(request)
        order = order_for(document, version, correlator, may_call)
        return await place(order, area_of(document), request)
    except RequestValidationError as error:
        if all(cause["type"] in _RANGE_ERRORS for cause in error.errors()):
            raise OutOfRangeError(problem_for(error).detail) from None
        raise
    except InvalidFieldError as error:
        if error.field == "end_time":
            raise OutOfRangeError(f"serviceTime.endDate: {error.message}") from None
        raise


async def _find(id: str, request: Request, version: Version) -> SliceRecord:
    _correlator(request)
    if not SLICE_ID.fullmatch(id.lower()):
        raise InvalidFieldError(version.id_field, "must be a UUID")
    record = await service_of(request).slices.get(id, caller_of(request).owner)
    if record.origin is None or record.origin.api != bookings.API:
        raise NotFoundError(f"slice {record.id} was not booked through CAMARA")
    return record


def _view(record: SliceRecord, version: Version) -> dict[str, Any]:
    return {**bookings.describe(record), version.id_field: record.id}


def _add_routes(version: Version) -> None:
    @router.post(version.collection)
    async def camara_create(request: Request) -> Response:
        record = await _create(request, version)
        return answer_json(_view(record, version), 201, f"{version.collection}/{record.id}")

    @router.get(version.collection + "/{id}")
    async def camara_get(id: str, request: Request) -> Response:
        return answer_json(_view(standing(await _find(id, request, version)), version))

    @router.delete(version.collection + "/{id}")
    async def camara_delete(id: str, request: Request) -> Response:
        record = await _find(id, request, version)
        await service_of(request).slices.delete(record.id, caller_of(request).owner)
        return Response(status_code=204)


for _version in VERSIONS:
    _add_routes(_version)
