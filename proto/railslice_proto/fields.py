"""Field types shared by the wire models. Numbers are strict: `true` and `"5"` are not numbers."""

from datetime import UTC, datetime
from typing import Annotated, Literal, TypeVar
from urllib.parse import urlsplit

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

from railslice_proto import limits

_Item = TypeVar("_Item")


class Request(BaseModel):
    """A request body. Unknown fields are refused, so that a mistyped SLO is never dropped."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def _distinct(items: list[_Item]) -> list[_Item]:
    seen: set[_Item] = set()
    for item in items:
        if item in seen:
            raise ValueError(f"{item!r} is repeated")
        seen.add(item)
    return items


def _written_time(value: object) -> object:
    # pydantic would read 20270110 as seconds since 1970.
    if isinstance(value, datetime) or (isinstance(value, str) and value[4:5] == "-"):
        return value
    raise ValueError("must be an RFC 3339 time, such as 2027-01-10T08:00:00Z")


def _in_utc(value: datetime) -> datetime:
    try:
        return value.astimezone(UTC)
    except OverflowError:
        raise ValueError("is out of range") from None


def check_http_url(url: str) -> str:
    """Return `url` if it is a plain http(s) address, else raise `ValueError` with the cause."""
    if not (url.isascii() and url.isprintable()) or " " in url or "\\" in url:
        raise ValueError("must be ASCII, without spaces, backslashes or control characters")
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("must start with http:// or https:// and name a host")
    if parts.port == 0:
        raise ValueError("port must be between 1 and 65535")
    if "@" in parts.netloc:
        raise ValueError("must not hold credentials; give a token instead")
    return url


def _base_url(url: str) -> str:
    if "?" in url or "#" in url:
        raise ValueError("must have no query or fragment")
    return check_http_url(url).rstrip("/")


ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._:-]*$"

Identifier = Annotated[str, Field(max_length=limits.MAX_ID_LENGTH, pattern=ID_PATTERN)]
Name = Annotated[str, Field(max_length=limits.MAX_NAME_LENGTH, pattern=r"^[^\x00-\x1f\x7f]*$")]
Secret = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[!-~]+$")]
BaseUrl = Annotated[str, Field(max_length=limits.MAX_URL_LENGTH), AfterValidator(_base_url)]
Time = Annotated[AwareDatetime, BeforeValidator(_written_time), AfterValidator(_in_utc)]

Budget = Annotated[float, Field(strict=True, ge=limits.MIN_BUDGET_MS, le=limits.MAX_DELAY_MS)]
Delay = Annotated[float, Field(strict=True, ge=0, le=limits.MAX_DELAY_MS)]
Throughput = Annotated[float, Field(strict=True, gt=0, le=limits.MAX_THROUGHPUT_MBPS)]
Percent = Annotated[float, Field(strict=True, gt=0, le=100)]
Objective = Literal["likeliest", "cheapest"]
Probability = Annotated[float, Field(strict=True, gt=0, le=1)]
Price = Annotated[float, Field(strict=True, ge=0, le=limits.MAX_PRICE)]
Attempts = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_ATTEMPTS)]
Flag = Annotated[bool, Field(strict=True)]

Domains = Annotated[
    list[Identifier], Field(min_length=1, max_length=limits.MAX_DOMAINS), AfterValidator(_distinct)
]
ProviderIds = Annotated[
    list[Identifier], Field(max_length=limits.MAX_PROVIDERS), AfterValidator(_distinct)
]
