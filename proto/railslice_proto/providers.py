"""Providers as operators register them and see them."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from railslice_proto import limits
from railslice_proto.credentials import (
    SCHEMES,
    Basic,
    ClientCertificate,
    Confidential,
    OAuth2,
    Pem,
    Token,
)
from railslice_proto.evacuations import Progress
from railslice_proto.fields import (
    BaseUrl,
    Flag,
    Identifier,
    Percent,
    Price,
    ProviderIds,
)
from railslice_proto.free_form import FreeForm
from railslice_proto.validation import error_at

_Calls = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_CONCURRENT_CALLS)]
_Rate = Annotated[float, Field(strict=True, ge=0.001, le=limits.MAX_CALL_RATE)]
_CallTimeout = Annotated[float, Field(strict=True, ge=0.01, le=limits.MAX_CALL_TIMEOUT_S)]
_Wait = Annotated[float, Field(strict=True, ge=0.01, le=limits.MAX_WAIT_S)]
CapacityMbps = Annotated[float, Field(strict=True, gt=0, le=limits.MAX_CAPACITY_MBPS)]
CapacitySlices = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_CAPACITY_SLICES)]


def _by_name(sites: object) -> object:
    """Sites that need no settings may be given as a list of names."""
    if isinstance(sites, list) and all(isinstance(name, str) for name in sites):
        return {name: {} for name in sites}
    if isinstance(sites, dict):
        return {name: {} if settings is None else settings for name, settings in sites.items()}
    return sites


_Sites = Annotated[
    dict[Identifier, FreeForm], Field(max_length=limits.MAX_SITES), BeforeValidator(_by_name)
]


class ProviderSettings(Confidential):
    """All that a provider can do without."""

    driver: Identifier = Field("native", description="The interface that its controller speaks.")
    options: FreeForm = Field({}, description="The driver's settings.")
    sites: _Sites = Field(
        {}, description="The only sites it serves, each with the driver's settings. Default: all."
    )
    availability: Percent = Field(100.0, description="Declared availability, in percent.")
    price: Price = Field(0.0, description="Per slice, in any one currency.")
    no_interconnect: ProviderIds = Field([], description="Never in one slice with these providers.")
    capacity_mbps: CapacityMbps | None = Field(
        None, description="The most throughput that it holds for us. Default: learnt."
    )
    capacity_slices: CapacitySlices | None = Field(
        None, description="The most reservations that it holds for us. Default: learnt."
    )
    draining: Flag = Field(False, description="Keeps its slices, takes no new ones.")
    token: Token | None = Field(None, repr=False, description="A bearer token; never returned.")
    basic: Basic | None = Field(None, description="Instead of a token; never returned.")
    oauth2: OAuth2 | None = Field(None, description="Instead of a token; never returned.")
    client_certificate: ClientCertificate | None = Field(None, description="Never returned.")
    ca_pem: Pem | None = Field(
        None, description="PEM certificates to trust instead of the system's."
    )
    max_concurrent: _Calls | None = Field(
        None, description="The most calls at once from one replica. Default: found by adapting."
    )
    max_rate: _Rate | None = Field(
        None, description="The most calls a second from one replica. Default: found by adapting."
    )
    call_timeout_s: _CallTimeout | None = Field(None, description="Default: `--call-timeout`.")
    provision_timeout_s: _Wait | None = Field(
        None, description="How long a reservation may stay pending. Default: `--provision-timeout`."
    )
    audit_interval_s: _Wait | None = Field(None, description="Default: `--audit-interval`.")

    @model_validator(mode="after")
    def _one_scheme(self) -> Self:
        if len(given := [name for name in SCHEMES if getattr(self, name)]) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        return self


NO_PROOF = "has no client_secret or private_key, so the provider needs a client_certificate"


class ProviderSpec(ProviderSettings):
    domain: Identifier = Field(examples=["ran"])
    url: BaseUrl = Field(description="The domain controller's base URL; it may have a path.")

    @property
    def lacks_certificate(self) -> bool:
        return bool(self.oauth2 and self.oauth2.by_certificate and not self.client_certificate)

    @model_validator(mode="after")
    def _has_a_proof(self) -> Self:
        if self.lacks_certificate:
            raise error_at(("oauth2",), NO_PROOF)
        return self


class ProviderChange(ProviderSettings):
    """Fields that are left out stay as they are; `null` clears one whose default is null."""

    url: BaseUrl | None = None


class Calls(BaseModel):
    """How the answering replica's calls to one controller stand."""

    in_flight: int
    queued: int = Field(description="Calls that wait for their turn.")
    concurrency_limit: int = Field(description="How many may be in flight at present.")
    rate_limit: float | None = Field(description="How many may be sent a second at present.")
    paused_s: float = Field(description="What is left of the controller's last `Retry-After`.")


class Occupancy(BaseModel):
    """How full a provider is thought to be. Each capacity is the lower of declared and learnt."""

    held_slices: int = Field(description="Our reservations there, with those being made.")
    held_mbps: float
    capacity_slices: float | None
    capacity_mbps: float | None
    fill: float | None = Field(description="The share in use of the capacity that binds.")
    learnt: bool = Field(description="That capacity was learnt, and not declared.")


class Training(BaseModel):
    """How far online gradient descent (OGD) has trained a provider's network, in this replica."""

    buffered: int = Field(description="The answers in its first-in, first-out buffer.")
    buffered_accepts: int
    buffer_size: int
    answers: int = Field(description="All that have entered the buffer.")
    updates: int = Field(description="OGD updates: one for each round that had news of it.")
    iterations: int = Field(description="The AdamW iterations of all updates.")


StreamState = Literal["working", "none", "ended", "failing"]


class FeedbackStream(BaseModel):
    state: StreamState = Field(description="`none` means that the controller offers no stream.")
    last_error: str | None


class Delivery(BaseModel):
    """Promised against delivered delay, over the reservations that have been measured."""

    measured: int
    overrun: int = Field(description="How many of them keep getting more delay than promised.")
    promised_ms: float = Field(description="The mean.")
    delivered_ms: float = Field(description="The mean.")


class Provider(BaseModel):
    id: str
    domain: str
    url: str
    availability: float
    price: float
    no_interconnect: list[str]
    draining: bool
    has_token: bool
    has_ca: bool
    credentials: list[str] = Field([], description="Which are set, such as `oauth2`.")
    references: list[str] = Field(
        [], description="The fields that each replica reads from a variable or a file."
    )
    driver: str = "native"
    options: dict[str, Any] = {}
    sites: dict[str, dict[str, Any]] = {}
    capacity_mbps: float | None = None
    capacity_slices: int | None = None
    max_concurrent: int | None = None
    max_rate: float | None = None
    call_timeout_s: float | None = None
    provision_timeout_s: float | None = None
    audit_interval_s: float | None = None
    calls: Calls | None = None
    health: Literal["up", "down"] = Field(
        description="Down if the leading or the answering replica says so."
    )
    occupancy: Occupancy | None = None
    training: Training | None = Field(None, description="Only under the published risk model.")
    down_since: datetime | None = None
    stream: FeedbackStream | None = Field(None, description="Null until it has been tried.")
    delivery: Delivery | None = None
    evacuation: Progress | None = Field(None, description="The latest one.")
    last_error: str | None
    reservations: int = Field(description="Held, or being made or released.")
    possible_leaks: int = Field(0, description="What it may hold, and we could not release.")
    last_event_id: str | None = Field(description="The newest stored event of its feedback stream.")


class CalendarStep(BaseModel):
    """The load from `start` until the next step."""

    start: datetime
    held_slices: int
    held_mbps: float
    booked_slices: int
    booked_mbps: float


class ProviderCalendar(BaseModel):
    """Each capacity is the lower of declared and learnt."""

    provider: str
    site: str | None
    capacity_slices: float | None
    capacity_mbps: float | None
    learnt: bool = Field(description="The capacity that binds was learnt, and not declared.")
    steps: list[CalendarStep]
    next_start: datetime | None = Field(description="Where the steps go on, if there are more.")


class ProviderList(BaseModel):
    items: list[Provider]


class Leak(BaseModel):
    """A reservation that cannot be found again, or whose release is declined or overdue."""

    reservation_id: str
    provider: str
    slice_id: str
    site: str | None
    delay_ms: float
    throughput_mbps: float | None
    asked_at: datetime = Field(description="The call was sent at this time, or soon after.")


class LeakList(BaseModel):
    """Oldest first."""

    items: list[Leak]
    next_cursor: str | None
