"""What the interfaces share: each turns its own requests into one provider's reservations."""

import asyncio
import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import orjson
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from railslice_controller.provider import DELETED, MAX_HELD, REMEMBERED_IDS, Provider
from railslice_controller.provisioning import Provisioning
from railslice_proto import limits
from railslice_proto.controller import Decision, ReservationRequest
from railslice_proto.validation import field_errors, summary

_Record = TypeVar("_Record", bound="Ticket")
_Model = TypeVar("_Model", bound=BaseModel)

Standing = Literal["pending", "refused", "held", "gone"]

# A client's label `SLICE/RESERVATION` gives the names under which /v1 and /sim show it.
_LABEL = re.compile(r"([\w-]{1,80})/([\w-]{1,80})")
_MOST_RECORDS = MAX_HELD + REMEMBERED_IDS


class RequestError(Exception):
    def __init__(self, status: int, detail: str, code: str | None = None) -> None:
        self.status, self.detail, self.code = status, detail, code


@dataclass(slots=True)
class Ticket:
    """One reservation at the provider, and what its client sent."""

    key: str
    request: ReservationRequest
    document: dict[str, Any]
    decision: Decision | None = None

    @property
    def accepted(self) -> bool:
        return bool(self.decision and self.decision.accepted)


class Interface(ABC, Generic[_Record]):
    """An ASGI application. It keeps no memory of deleted ids, as no standard asks for one."""

    media_type = "application/json"

    def __init__(self, provider: Provider, provisioning: Provisioning) -> None:
        self._provider = provider
        self._provisioning = provisioning
        self._numbers = itertools.count(2)
        self.records: dict[str, _Record] = {}
        provisioning.on_restart.append(self.forget)

    @abstractmethod
    async def handle(self, request: Request, path: str) -> Response:
        """`path` is what follows the interface's root. That of a sibling API begins with `/..`."""

    @abstractmethod
    def error_body(self, error: RequestError) -> Any: ...

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            response = await self.handle(Request(scope, receive), scope["path"])
        except RequestError as error:
            response = self.answer(self.error_body(error), error.status)
        except ClientDisconnect:
            return
        await response(scope, receive, send)

    def problem(
        self, status: int, detail: str, headers: Mapping[str, str] | None = None
    ) -> Response:
        return self.answer(self.error_body(RequestError(status, detail)), status, headers)

    def answer(
        self, body: Any, status: int = 200, headers: Mapping[str, str] | None = None
    ) -> Response:
        return Response(orjson.dumps(body), status, headers, self.media_type)

    def forget(self) -> None:
        for ticket in self.records.values():
            ticket.decision = ticket.decision or DELETED
        self.records.clear()

    def claim(
        self, id: str, label: str, delay_ms: float | None, throughput_mbps: float | None
    ) -> tuple[str, ReservationRequest]:
        """Return a key that the provider has not seen: a repeated request reserves again."""
        named = _LABEL.search(label)
        slice_id, key = named.groups() if named else (id[:80], id[:80])
        if self._provisioning.knows(key):
            key += f"~{next(self._numbers)}"
        terms = {
            "slice_id": slice_id,
            "delay_ms": limits.MAX_DELAY_MS if delay_ms is None else round(delay_ms, 9),
            "throughput_mbps": round(throughput_mbps, 9) if throughput_mbps else None,
        }
        return key, checked(ReservationRequest, terms)

    def begin(self, id: str, record: _Record) -> Standing:
        if len(self.records) >= _MOST_RECORDS:
            spent = (id for id, old in self.records.items() if old.key not in self._provider.held)
            del self.records[next(spent)]
        self.records[id] = record
        return self.standing(record)

    def standing(self, ticket: Ticket) -> Standing:
        ticket.decision = ticket.decision or self._provisioning.reserve(ticket.key, ticket.request)
        if ticket.decision is None:
            return "pending"
        if ticket.key in self._provider.held:
            return "held"
        return "gone" if ticket.decision.accepted or ticket.decision is DELETED else "refused"

    def can_release(self, ticket: Ticket) -> bool:
        return ticket.key not in self._provider.behaviour.undeletable

    def release(self, ticket: Ticket) -> None:
        """Cancel it, or begin its teardown."""
        self._provisioning.release(ticket.key)
        ticket.decision = ticket.decision or DELETED


async def read_json(request: Request) -> dict[str, Any]:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > 2 * limits.MAX_BODY_BYTES:
            raise RequestError(400, f"the body is larger than {2 * limits.MAX_BODY_BYTES} bytes")
    try:
        document = orjson.loads(body)
        # What is nested too deeply to be sent back must not get into a listing.
        orjson.dumps([[[[document]]]])
    except (orjson.JSONDecodeError, orjson.JSONEncodeError):
        raise RequestError(400, "the body is not JSON") from None
    if not isinstance(document, dict):
        raise RequestError(400, "the body is not a JSON object")
    return document


def checked(model: type[_Model], document: Any) -> _Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise RequestError(400, summary(field_errors(error.errors()))) from None


def no_route(request: Request, path_exists: bool) -> RequestError:
    if path_exists:
        return RequestError(405, f"{request.method} is not allowed here")
    return RequestError(404, "there is no such resource")


async def until_decided(interface: Interface[Any], ticket: Ticket, request: Request) -> Standing:
    """For interfaces with no pending state. The work goes on if the caller hangs up."""
    while (standing := interface.standing(ticket)) == "pending":
        if await request.is_disconnected():
            raise ClientDisconnect
        await asyncio.sleep(0.02)
    return standing
