"""CAMARA NetworkSliceBooking: the server picks the id, decides at once, and lists nothing."""

import re
import uuid
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, Field, StrictInt
from starlette.requests import Request
from starlette.responses import Response

from railslice_controller.interfaces.base import (
    Interface,
    RequestError,
    Ticket,
    checked,
    no_route,
    read_json,
    until_decided,
)

_CORRELATOR = re.compile(r"[a-zA-Z0-9_:;./<>{}-]{1,256}")
_CODES = {
    400: "INVALID_ARGUMENT",
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    405: "METHOD_NOT_ALLOWED",
    429: "TOO_MANY_REQUESTS",
    503: "UNAVAILABLE",
}
_IN_MS = {
    "Days": 8.64e7,
    "Hours": 3.6e6,
    "Minutes": 6e4,
    "Seconds": 1e3,
    "Milliseconds": 1.0,
    "Microseconds": 1e-3,
    "Nanoseconds": 1e-6,
}
_IN_MBPS = {"bps": 1e-6, "kbps": 1e-3, "Mbps": 1.0, "Gbps": 1e3, "Tbps": 1e6}


class _Duration(BaseModel):
    value: StrictInt = Field(ge=1, lt=2**31)
    unit: str = Field("Milliseconds", pattern=f"^({'|'.join(_IN_MS)})$")


class _Rate(BaseModel):
    value: StrictInt = Field(ge=0, le=1024)
    unit: str = Field("Mbps", pattern=f"^({'|'.join(_IN_MBPS)})$")


class _Profile(BaseModel):
    maxNumOfDevices: StrictInt = Field(1, ge=1, le=20)
    downStreamDelayBudget: _Duration | None = None
    upStreamDelayBudget: _Duration | None = None
    downStreamRatePerDevice: _Rate | None = None
    upStreamRatePerDevice: _Rate | None = None


class _Point(BaseModel):
    latitude: float = Field(strict=True, ge=-90, le=90)
    longitude: float = Field(strict=True, ge=-180, le=180)


class _Circle(BaseModel):
    areaType: Literal["CIRCLE"]
    center: _Point
    radius: float = Field(strict=True, ge=1)


class _Polygon(BaseModel):
    areaType: Literal["POLYGON"]
    boundary: list[_Point] = Field(min_length=3, max_length=15)


class _Period(BaseModel):
    startDate: AwareDatetime
    endDate: AwareDatetime | None = None


class _Booking(BaseModel):
    serviceTime: _Period
    serviceArea: Annotated[_Circle | _Polygon, Field(discriminator="areaType")]
    sliceQosProfile: _Profile


class Sessions(Interface[Ticket]):
    """Version 0.1.0. A booking is held from now until it is deleted, whatever its period."""

    collection, id_field, no_resources = "sessions", "sessionId", "RESOURCES_NOT_APPLICABLE"

    async def handle(self, request: Request, path: str) -> Response:
        correlator = request.headers.get("x-correlator", "")
        try:
            response = await self._route(request, path, correlator)
        except RequestError as error:
            response = self.answer(self.error_body(error), error.status)
        if _CORRELATOR.fullmatch(correlator):
            response.headers["x-correlator"] = correlator
        return response

    def error_body(self, error: RequestError) -> Any:
        code = error.code or _CODES[error.status]
        return {"status": error.status, "code": code, "message": error.detail[:512]}

    async def _route(self, request: Request, path: str, correlator: str) -> Response:
        collection, _, id = path[1:].partition("/")
        if collection == self.collection and not id and request.method == "POST":
            return await self._create(request, correlator)
        if collection != self.collection or not id or request.method not in ("GET", "DELETE"):
            raise no_route(request, collection == self.collection)
        ticket = self.records.get(id)
        if ticket is None or self.standing(ticket) != "held":
            raise RequestError(404, "there is no such booking")
        if request.method == "GET":
            return self.answer(ticket.document)
        if not self.can_release(ticket):
            raise RequestError(403, "this booking cannot be deleted at present")
        self.release(self.records.pop(id))
        return Response(status_code=204)

    async def _create(self, request: Request, correlator: str) -> Response:
        booking = checked(_Booking, await read_json(request))
        qos, id = booking.sliceQosProfile, str(uuid.uuid4())
        budgets = filter(None, (qos.downStreamDelayBudget, qos.upStreamDelayBudget))
        rates = filter(None, (qos.downStreamRatePerDevice, qos.upStreamRatePerDevice))
        delay_ms = min((each.value * _IN_MS[each.unit] for each in budgets), default=None)
        rate_mbps = max((each.value * _IN_MBPS[each.unit] for each in rates), default=0.0)
        ticket = Ticket(
            *self.claim(id, correlator, delay_ms, rate_mbps * qos.maxNumOfDevices),
            booking.model_dump(mode="json", exclude_none=True) | {self.id_field: id},
        )
        self.begin(id, ticket)
        await until_decided(self, ticket, request)
        if ticket.accepted:
            return self.answer(ticket.document, 201)
        self.records.pop(id, None)
        reason = ticket.decision and ticket.decision.reason
        raise RequestError(422, reason or "refused", f"NETWORK_SLICE_BOOKING.{self.no_resources}")


class Slices(Sessions):
    """Version 0.2.0-rc.1, without its callbacks."""

    collection, id_field, no_resources = "slices", "sliceId", "RESOURCES_INSUFFICIENT"
