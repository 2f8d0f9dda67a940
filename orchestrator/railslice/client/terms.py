"""The keywords that the client's methods take, and checking them before anything is sent."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal, TypedDict, TypeVar

from pydantic import BaseModel, ValidationError

from railslice_proto.errors import InputError
from railslice_proto.validation import field_errors, summary

_Model = TypeVar("_Model", bound=BaseModel)


class SlaTerms(TypedDict, total=False):
    domains: list[str] | None
    site: str | None
    throughput_mbps: float | None
    availability: float | None
    max_cost: float | None
    min_acceptance: float | None
    objective: Literal["likeliest", "cheapest"] | None
    pin: list[str] | None
    exclude: list[str] | None


class SliceTerms(SlaTerms, total=False):
    name: str | None
    max_attempts: int | None
    start_time: datetime | None
    end_time: datetime | None


class SliceChanges(SliceTerms, total=False):
    delay_ms: float


class ProviderTerms(TypedDict, total=False):
    availability: float
    price: float
    no_interconnect: list[str]
    capacity_mbps: float | None
    capacity_slices: int | None
    draining: bool
    driver: str
    options: Mapping[str, Any]
    sites: Mapping[str, Mapping[str, Any]] | list[str]
    token: str | None
    basic: Mapping[str, str] | None
    oauth2: Mapping[str, Any] | None
    client_certificate: Mapping[str, str] | None
    ca_pem: str | None
    max_concurrent: int | None
    max_rate: float | None
    call_timeout_s: float | None
    provision_timeout_s: float | None
    audit_interval_s: float | None


class ProviderChanges(ProviderTerms, total=False):
    url: str


class TrialTerms(TypedDict, total=False):
    delay_ms: float
    throughput_mbps: float | None
    site: str | None
    wait_s: float


def checked(model: type[_Model], fields: Mapping[str, Any]) -> _Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(summary(field_errors(error.errors()))) from None
