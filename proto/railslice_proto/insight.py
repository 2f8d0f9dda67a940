"""Read-only views of how the service stands, for the dashboard and for scripts."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

Role = Literal["admin", "client", "read-only"]


class Caller(BaseModel):
    name: str | None = Field(description="The token's name; null when no tokens are set.")
    role: Role


class RecentOutcome(BaseModel):
    delay_ms: float
    accepted: bool


class ProviderCurve(BaseModel):
    provider: str
    domain: str
    acceptance: list[float]
    low: list[float] = Field(description="The lower edge of the 80 % band.")
    high: list[float]
    recent: list[RecentOutcome] = Field(description="Oldest first.")


class Curves(BaseModel):
    delay_ms: list[float] = Field(description="The delays at which every curve is tabulated.")
    items: list[ProviderCurve]


class Interval(BaseModel):
    start: datetime
    requests: int
    admitted: int
    first_attempts: int = Field(description="First attempts that every provider answered.")
    first_accepted: int
    first_predicted: float = Field(description="The sum of their predicted acceptances.")


class Stats(BaseModel):
    time: datetime = Field(description="The answering replica's clock.")
    preset: str | None = Field(None, description="The answering replica's: `default` or `paper`.")
    risk_model: str | None = Field(None, description="A class that replaces the preset's.")
    solver: str | None = Field(None, description="A class that replaces the preset's.")
    method: str | None = Field(None, description="Those three, in words.")
    max_attempts: int | None = Field(None, description="For a request that names none.")
    objective: str | None = Field(None, description="For a request that names none.")
    slices: dict[str, int] = Field(description="Stored slices by state.")
    at_risk: int = Field(0, description="Slices that may not be getting their SLA.")
    unserved: int = Field(0, description="Bookings that are past their start and not served.")
    observations: int = Field(description="How many were ever stored.")
    learning_lag: int = Field(description="Observations stored but not yet learnt.")
    recovery_since: datetime | None = Field(
        None, description="Set while automatic work is stopped, after a restore or in a copy."
    )
    interval_s: float
    intervals: list[Interval] = Field(
        description="The answering replica's recent admissions, oldest first; quiet ones left out."
    )


class Cost(BaseModel):
    name: str | None = Field(description="A provider or a client; null for slices without a token.")
    slices: int
    cost: float


class Costs(BaseModel):
    """What the held slices cost at their providers' present prices, the dearest first."""

    total: float
    by_provider: list[Cost]
    by_client: list[Cost]
