"""What the gate leaves on a request for the routes, and how they answer."""

from fastapi import Request, Response
from pydantic import BaseModel

from railslice.api.access import Caller
from railslice.service import Service


def service_of(request: Request) -> Service:
    service: Service = request.scope["service"]
    return service


def caller_of(request: Request) -> Caller:
    caller: Caller = request.scope["caller"]
    return caller


def answer(body: BaseModel, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Serialise a model that is valid already, which FastAPI would validate a second time."""
    return Response(body.model_dump_json(), status, headers, "application/json")
