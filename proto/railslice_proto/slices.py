"""Slices as clients ask for them and see them."""

from datetime import datetime
from enum import StrEnum
from typing import Any, Literal

from pydantic import BaseModel, Field

from railslice_proto import limits
from railslice_proto.fields import Attempts, Budget, Identifier, Name, Objective, Request, Time
from railslice_proto.plans import Allocation, Sla, SlaOptions, Spared


class SliceState(StrEnum):
    SCHEDULED = "scheduled"
    RESERVING = "reserving"
    ACTIVE = "active"
    DEGRADED = "degraded"
    RELEASING = "releasing"
    RELEASED = "released"
    FAILED = "failed"


class SliceRequest(Sla):
    name: Name | None = None
    max_attempts: Attempts | None = Field(None, description="Default: `--max-attempts`.")
    start_time: Time | None = Field(None, description="Reserve at this time, not at once.")
    end_time: Time | None = Field(None, description="Release at this time.")


class SliceChange(SlaOptions):
    """Fields that are left out stay as they are; `null` clears an optional one."""

    delay_ms: Budget | None = None
    name: Name | None = None
    max_attempts: Attempts | None = None
    start_time: Time | None = None
    end_time: Time | None = None

    @property
    def changes_sla(self) -> bool:
        return not self.model_fields_set.isdisjoint(Sla.model_fields)


class HeldAllocation(Allocation):
    reservation_id: str
    driver: str | None = Field(None, description="The interface that its provider speaks.")
    throughput_mbps: float | None = Field(
        None, description="What the reservation holds, which may be more than the SLA needs now."
    )


class PendingAllocation(HeldAllocation):
    """A reservation that is being made."""

    reason: str = Field(description="What it is waiting for.")
    since: datetime | None = Field(description="When its provider first asked for more time.")
    deadline: datetime | None = Field(description="When it is given up and undone.")


Outcome = Literal["accepted", "refused", "unreachable", "kept"]


class Answer(Allocation):
    """What one provider said. `kept` means that an earlier acceptance was carried over."""

    outcome: Outcome
    reason: str | None = None
    reached: bool | None = Field(
        None, description="For `unreachable`: it did answer, but neither accepted nor refused."
    )


class Attempt(BaseModel):
    predicted_acceptance: float
    answers: list[Answer]


class Event(BaseModel):
    at: datetime
    state: SliceState = Field(description="The slice's state after the event.")
    reason: str
    attempt: Attempt | None = None


RiskKind = Literal["provider-down", "share-overrun", "budget-overrun"]


class Cause(BaseModel):
    kind: RiskKind
    provider: str
    reason: str
    since: datetime
    promised_ms: float | None = Field(None, description="For an overrun: the share or the budget.")
    delivered_ms: float | None = None


class AtRisk(BaseModel):
    """Why a slice may not be getting its SLA."""

    reason: str
    since: datetime
    causes: list[Cause] = Field(description="By allocation, so a booking has none.")


class Measurement(Request):
    """A delay that was measured on a slice: in one domain, or else from end to end."""

    delay_ms: float = Field(strict=True, ge=0, le=limits.MAX_MEASURED_MS)
    domain: Identifier | None = None
    provider: Identifier | None = Field(None, description="Another way to name the domain.")


class MeasurementBatch(Request):
    """Oldest first."""

    measurements: list[Measurement] = Field(min_length=1, max_length=limits.MAX_MEASUREMENTS)


class MeasurementReceipt(BaseModel):
    stored: int


class LastChange(BaseModel):
    """How the latest change of the SLA of a held slice has turned out."""

    id: str
    outcome: Literal["pending", "made", "refused", "unreachable", "interrupted", "cancelled"]
    reason: str | None = Field(None, description="Why the slice is unchanged.")


class Slice(BaseModel):
    id: str
    name: str | None
    state: SliceState
    reason: str = Field(description="Why the slice is in this state.")
    at_risk: AtRisk | None = Field(None, description="Why it may not be getting its SLA.")
    delay_ms: float
    allocations: list[HeldAllocation] = Field(description="What the slice holds now.")
    pending: list[PendingAllocation] = Field([], description="What providers still work on.")
    pencilled: dict[str, str] = Field({}, description="By domain, where a booking's room is kept.")
    changing: bool = Field(False, description="A change is under way; this is still the old SLA.")
    last_change: LastChange | None = None
    setback: str | None = Field(
        None, description="Why a start, a repair or a release has failed, and is tried again."
    )
    predicted_acceptance: float = Field(
        description="Of the allocations, when they were asked for. "
        "For a booking, the chance that it starts on time."
    )
    spared: list[Spared] = Field([], description="Whose room was kept for later requests.")
    attempts: int = Field(description="How many attempts the current SLA took.")
    max_attempts: int
    domains: list[str]
    site: str | None = None
    throughput_mbps: float | None = None
    availability: float | None = None
    max_cost: float | None = None
    min_acceptance: float | None = None
    objective: Objective = "likeliest"
    pin: list[str] | None = None
    exclude: list[str] | None = None
    not_enforced: dict[str, Any] = Field(
        {}, description="SLOs that are kept and passed to the controllers, but not enforced."
    )
    client: str | None = Field(None, description="The name of the token that created it.")
    created_at: datetime
    start_time: datetime | None = None
    end_time: datetime | None = None
    verdict: list[Answer] | None = Field(
        None, description="If the last admission or change failed, each domain's last answer."
    )
    suggested_delay_ms: float | None = Field(
        None, description="After a refusal, the smallest budget that is likely to succeed."
    )
    history: list[Event]


class SlicePage(BaseModel):
    """Newest first."""

    items: list[Slice]
    next_cursor: str | None
