"""Providers as operators register them and see them."""

from typing import Literal

from pydantic import BaseModel, Field

from railslice_proto.fields import (
    BaseUrl,
    Flag,
    Identifier,
    Percent,
    Price,
    ProviderIds,
    Request,
    Secret,
)


class ProviderSpec(Request):
    domain: Identifier = Field(examples=["ran"])
    url: BaseUrl = Field(description="The domain controller's base URL; it may have a path.")
    availability: Percent = Field(100.0, description="Declared availability, in percent.")
    price: Price = Field(0.0, description="Per slice, in any one currency.")
    no_interconnect: ProviderIds = Field([], description="Never in one slice with these providers.")
    draining: Flag = Field(False, description="Keeps its slices, takes no new ones.")
    token: Secret | None = Field(
        None, repr=False, description="For the controller; never returned."
    )
    ca_pem: str | None = Field(
        None, max_length=32_768, description="PEM certificates to trust instead of the system's."
    )


class ProviderChange(Request):
    draining: Flag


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
    health: Literal["up", "down"] = Field(description="As the answering replica sees it.")
    last_error: str | None
    reservations: int = Field(description="Held, or being made or released.")
    last_event_id: str | None = Field(description="The newest stored event of its feedback stream.")


class ProviderList(BaseModel):
    items: list[Provider]
