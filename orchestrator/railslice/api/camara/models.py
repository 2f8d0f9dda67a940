"""A booking request. It is echoed, so nothing may pass that the published schemas forbid."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
)
from pydantic.alias_generators import to_camel

from railslice.slices.bookings import MAX_DURATION, MAX_RATE
from railslice_proto import limits
from railslice_proto.fields import Secret, Time

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.A | re.I)
_HTTP_URL = re.compile(
    r"https?://(\[[0-9a-f:.]+\]|[\w.~-]+)(:\d+)?([/?]([\w.~!$&'()*+,;=:@/?-]|%[0-9a-f]{2})*)?",
    re.A | re.I,
)


def _rfc_3339(value: object) -> object:
    if not (isinstance(value, str) and _RFC_3339.fullmatch(value)):
        raise ValueError("must be an RFC 3339 time with a zone, such as 2027-01-10T08:00:00Z")
    return value


def _http_url(url: str) -> str:
    if not _HTTP_URL.fullmatch(url):
        raise ValueError("must be a percent-encoded http(s) URL, without a user or a fragment")
    return url


_Time = Annotated[Time, BeforeValidator(_rfc_3339)]
_Url = Annotated[str, Field(max_length=limits.MAX_URL_LENGTH), AfterValidator(_http_url)]
_Integer = Annotated[int, Field(strict=True)]
_Number = Annotated[float, Field(strict=True)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="allow", alias_generator=to_camel)

    @field_validator("*")
    @classmethod
    def _not_null(cls, value: Any) -> Any:
        if value is None:
            raise ValueError("must be left out, not null")
        return value


class Duration(_Part):
    value: _Integer = Field(ge=1, le=MAX_DURATION)
    unit: Literal[
        "Days", "Hours", "Minutes", "Seconds", "Milliseconds", "Microseconds", "Nanoseconds"
    ] = "Milliseconds"


class Rate(_Part):
    value: _Integer = Field(ge=0, le=MAX_RATE)
    # Optional in the schemas, which name no default: a guess could be wrong a millionfold.
    unit: Literal["bps", "kbps", "Mbps", "Gbps", "Tbps"]


class QosProfile(_Part):
    max_num_of_devices: _Integer | None = Field(None, ge=1, le=20)
    down_stream_rate_per_device: Rate | None = None
    up_stream_rate_per_device: Rate | None = None
    down_stream_delay_budget: Duration | None = None
    up_stream_delay_budget: Duration | None = None


class Period(_Part):
    start_date: _Time
    end_date: _Time | None = None


class Point(_Part):
    latitude: _Number = Field(ge=-90, le=90)
    longitude: _Number = Field(ge=-180, le=180)


class Circle(_Part):
    center: Point
    radius: _Number = Field(ge=1)


class Polygon(_Part):
    boundary: list[Point] = Field(min_length=3, max_length=15)


class _Shape(_Part):
    area_type: Literal["CIRCLE", "POLYGON"]


class Credential(_Part):
    credential_type: Literal["ACCESSTOKEN"]
    access_token: Secret = Field(repr=False)
    access_token_expires_utc: _Time
    access_token_type: Literal["bearer"]


class Booking(_Part):
    service_time: Period
    service_area: Circle | Polygon
    slice_qos_profile: QosProfile
    sink: _Url | None = None
    sink_credential: Credential | None = None

    @field_validator("service_area", mode="plain")
    @classmethod
    def _by_its_type(cls, area: object) -> Circle | Polygon:
        # A tagged union would put its tag into the paths that errors name.
        shape = Circle if _Shape.model_validate(area).area_type == "CIRCLE" else Polygon
        return shape.model_validate(area)
