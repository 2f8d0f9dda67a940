"""CAMARA NetworkSliceBooking 0.1.0 and 0.2.0-rc.1.

The server picks the id and has no listing, so a booking whose answer is lost cannot be found.
"""

import time
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import Field

from railslice.errors import InvalidFieldError
from railslice.ids import as_uuid, issued_at
from railslice.providers.drivers import wire
from railslice.providers.drivers.amounts import RateUnit, delay_in, throughput_in
from railslice.providers.drivers.base import (
    Accepted,
    Driver,
    Failed,
    Order,
    Pending,
    Refused,
    Reply,
    Settings,
)
from railslice.providers.endpoint import Endpoint
from railslice.providers.http import CallError, Response

_LARGEST_RATE = 1024
# For which a read may not find a new booking.
_LAG_S = 12.0
_NO_RESOURCES = ("RESOURCES_NOT_APPLICABLE", "RESOURCES_INSUFFICIENT")


class _Version(NamedTuple):
    collection: str
    id_field: str


_VERSIONS = {"0.1": _Version("/sessions", "sessionId"), "0.2rc1": _Version("/slices", "sliceId")}


class _Point(Settings):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)


class _Circle(Settings):
    areaType: Literal["CIRCLE"]
    center: _Point
    radius: int | float = Field(ge=1)


class _Polygon(Settings):
    areaType: Literal["POLYGON"]
    boundary: list[_Point] = Field(min_length=3, max_length=15)


class _Site(Settings):
    serviceArea: Annotated[_Circle | _Polygon, Field(discriminator="areaType")]
    devices: int = Field(1, ge=1, le=20)


class _Options(Settings):
    # A provider file reads an unquoted 0.1 as a number.
    version: Literal["0.1", "0.2rc1"] | Annotated[float, Field(ge=0.1, le=0.1)] | None = None
    upstream: bool = False


class CamaraDriver(Driver):
    Options, Site = _Options, _Site
    can_read = True

    def __init__(self, endpoint: Endpoint, options: _Options) -> None:
        super().__init__(endpoint, options)
        version = str(options.version or endpoint.url.rpartition("/v")[2])
        if version not in _VERSIONS:
            cause = "is required, as 0.1 or 0.2rc1, unless the URL ends in /v0.1 or /v0.2rc1"
            raise InvalidFieldError("options.version", cause)
        self._collection, self._id_field = _VERSIONS[version]

    def is_own_error(self, response: Response) -> bool:
        return wire.text_of(wire.parsed(response), "code").endswith(("NOT_FOUND", "GONE"))

    async def reserve(self, order: Order) -> Reply:
        if order.site_settings is None:
            return Failed(wire.SITE_IS_GONE)
        response = await self.endpoint.call(
            "POST",
            self._collection,
            (200, 201, 400, 422, 503),
            json=self._booking(order, order.site_settings),
            # A Railslice would otherwise answer 201 after 30 s, with the booking still undecided.
            headers={"x-correlator": wire.label(order), "Prefer": "wait=600"},
        )
        if response.status == 503:
            raise wire.unavailable(response)
        if response.status < 300:
            return Accepted(self._booked_id(response))
        error = wire.parsed(response)
        if response.status == 422 and wire.text_of(error, "code").endswith(_NO_RESOURCES):
            return Refused(wire.text_of(error, "message") or None)
        return wire.bad_request(response, wire.text_of(error, "code", "message"))

    async def poll(self, order: Order) -> Reply:
        if await self.holds(order):
            return Accepted()
        is_new = time.time() < issued_at(order.reservation_id) + _LAG_S
        return Pending() if is_new else Failed("it does not hold the booking that it confirmed")

    async def release(self, order: Order) -> None:
        await self._about(order, "DELETE", (200, 202, 204, 404, 410))

    async def holds(self, order: Order) -> bool:
        response = await self._about(order, "GET", (200, 404, 410))
        if response.status != 200:
            return False
        # A proxy's page is no booking.
        response.json()
        return True

    async def probe(self, unused_id: str) -> None:
        await self.holds(Order(unused_id, "probe", 0.0, remote_id=as_uuid(unused_id)))

    async def _about(self, order: Order, method: str, expected: tuple[int, ...]) -> Response:
        if order.remote_id is None:
            raise CallError("the booking's id is not on record", sent=False)
        path = f"{self._collection}/{wire.segment(order.remote_id)}"
        headers = {"x-correlator": wire.label(order)}
        return await self.endpoint.call(method, path, expected, headers=headers)

    def _booked_id(self, response: Response) -> str:
        booking = wire.parsed(response)
        in_body = booking.get(self._id_field) if isinstance(booking, dict) else None
        if id := wire.id_of(in_body) or wire.located_id(response):
            return id
        raise CallError(f"the answer has no {self._id_field}")

    def _booking(self, order: Order, site: _Site) -> dict[str, Any]:
        profile: dict[str, Any] = {"maxNumOfDevices": site.devices}
        for way in ("down", "up") if self.options.upstream else ("down",):
            microseconds = int(delay_in("us", order.delay_ms))
            profile[f"{way}StreamDelayBudget"] = {"value": microseconds, "unit": "Microseconds"}
            if order.throughput_mbps:
                profile[f"{way}StreamRatePerDevice"] = _rate(order.throughput_mbps / site.devices)
        return {
            "serviceTime": {"startDate": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")},
            "serviceArea": site.serviceArea.model_dump(),
            "sliceQosProfile": profile,
        }


def _rate(throughput_mbps: float) -> dict[str, Any]:
    """In the finest unit that the schema's limit on the value allows."""
    values = ((unit, int(throughput_in(unit, throughput_mbps))) for unit in get_args(RateUnit))
    unit, value = next(pair for pair in values if pair[1] <= _LARGEST_RATE)
    return {"value": value, "unit": unit}
