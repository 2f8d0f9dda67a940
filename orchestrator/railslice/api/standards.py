"""What the CAMARA and 3GPP translations share."""

import json
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import orjson
from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, RootModel, ValidationError

from railslice.api.context import caller_of, service_of, wait_of
from railslice.api.problems import ProblemError
from railslice.errors import InvalidFieldError, NotFoundError
from railslice.records import SliceRecord
from railslice.sites.coverage import Area, Coverage
from railslice.slices.lifecycle import Submission
from railslice_proto.free_form import FreeForm
from railslice_proto.slices import SliceState

_Model = TypeVar("_Model", bound=BaseModel)
_Kept = RootModel[FreeForm]

# Well under what controllers take in a body: a call that one rejects counts against its health.
_MOST_NOT_ENFORCED_BYTES = 16 * 1024
_IDEMPOTENCY_KEY = re.compile(r"[ -~]{1,255}")
_ENDED = (SliceState.FAILED, SliceState.RELEASING, SliceState.RELEASED)


async def read_object(request: Request) -> dict[str, Any]:
    """Unknown fields are kept, so this refuses what could not be written again, such as NaN."""
    body = await request.body()
    try:
        orjson.loads(body)
    except orjson.JSONDecodeError as error:
        cause = f"{error.msg} at character {error.pos}"
        raise ProblemError(400, "malformed", f"the body is not JSON: {cause}") from None
    # orjson is the stricter reader, but it rounds an integer of more than 64 bits.
    document = json.loads(body)
    if not isinstance(document, dict):
        raise ProblemError(400, "malformed", "the body must be a JSON object")
    return document


def validated(model: type[_Model], document: Mapping[str, Any]) -> _Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        # Without the input, which may hold a credential.
        causes: list[dict[str, Any]] = [
            {**cause, "loc": ("body", *cause["loc"])} for cause in error.errors(include_input=False)
        ]
    for cause in causes:
        if cause["type"] in ("model_type", "model_attributes_type"):
            cause["msg"] = "must be an object"
    raise RequestValidationError(causes)


def _locate(order: Submission, area: Area, coverage: Coverage) -> None:
    site, excluded = coverage.match(area)
    if site:
        order.request = order.request.model_copy(update={"site": site, "exclude": excluded or None})
        for name in area.sources:
            order.not_enforced.pop(name, None)


async def place(order: Submission, area: Area, request: Request) -> SliceRecord:
    """Create the slice for this request's caller, at the site that serves the area."""
    if order.origin:
        validated(_Kept, order.origin.document)
    if (registry := service_of(request).registry).sites:
        _locate(order, area, registry.coverage())
    if len(orjson.dumps(order.not_enforced)) > _MOST_NOT_ENFORCED_BYTES:
        most = _MOST_NOT_ENFORCED_BYTES
        raise ProblemError(
            413, "too-large", f"the fields that are not enforced exceed {most} bytes"
        )
    key = request.headers.get("idempotency-key")
    if key is not None and not _IDEMPOTENCY_KEY.fullmatch(key):
        raise InvalidFieldError("Idempotency-Key", "must be 1 to 255 printable ASCII characters")
    order.client, order.idempotency_key = caller_of(request).name, key
    order.wait_s = wait_of(request)
    return await service_of(request).slices.create(order)


def standing(record: SliceRecord) -> SliceRecord:
    """Neither standard has a form for a slice that has ended, so such a slice is not found."""
    if record.state in _ENDED:
        raise NotFoundError(f"slice {record.id} is {record.state}: {record.history[-1].reason}")
    return record


def answer_json(body: object, status: int = 200, location: str | None = None) -> Response:
    headers = {"Location": location} if location else None
    return Response(orjson.dumps(body), status, headers, "application/json")
