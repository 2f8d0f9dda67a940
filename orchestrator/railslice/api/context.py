"""What the gate leaves on a request for the routes, and how they answer."""

import re
from typing import Any

import orjson
from fastapi import Request, Response
from pydantic import BaseModel

from railslice.api.access import Caller
from railslice.service import Service
from railslice.slices.lifecycle import USUAL_WAIT_S

_LONGEST_WAIT_S = 600.0
_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9})')
_RESPOND_ASYNC = re.compile(r"(?:^|,)\s*respond-async\s*(?:$|[,;])")


def service_of(request: Request) -> Service:
    service: Service = request.scope["service"]
    return service


def caller_of(request: Request) -> Caller:
    caller: Caller = request.scope["caller"]
    return caller


def wait_of(request: Request, usual_s: float = USUAL_WAIT_S) -> float:
    """How long the request may wait for providers, by its `Prefer` header (RFC 7240)."""
    if not (prefer := ",".join(request.headers.getlist("prefer")).lower()):
        return usual_s
    if wait := _WAIT.search(prefer):
        return min(float(wait[1]), _LONGEST_WAIT_S)
    return 0.0 if _RESPOND_ASYNC.search(prefer) else usual_s


def answer(
    body: BaseModel | dict[str, Any], status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    """Serialise what is valid already, which FastAPI would validate a second time."""
    if isinstance(body, dict):
        text = orjson.dumps(body, default=vars, option=orjson.OPT_UTC_Z)
        return Response(text, status, headers, "application/json")
    return Response(body.model_dump_json(), status, headers, "application/json")
