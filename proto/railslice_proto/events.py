"""What `GET /v1/events` streams: CloudEvents 1.0, in their JSON format."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from railslice_proto.fields import Objective
from railslice_proto.plans import Sla
from railslice_proto.slices import AtRisk, HeldAllocation, SliceState

SLICE_STATE = "railslice.slice.state-changed"
SLICE_RISK = "railslice.slice.risk-changed"
SLICE_CHANGED = "railslice.slice.changed"
PROVIDER_HEALTH = "railslice.provider.health-changed"


class SliceNews(BaseModel):
    slice_id: str
    name: str | None
    state: SliceState
    previous_state: SliceState | None = Field(description="Null for a slice that is new.")
    reason: str
    at_risk: AtRisk | None
    sla: Sla | None = Field(None, description="Null in an event that format 2 has stored.")
    # Beside the SLA, whose earlier readers refuse a field that they do not know.
    objective: Objective = "likeliest"
    allocations: list[HeldAllocation] = []
    start_time: datetime | None = None
    end_time: datetime | None = None


class ProviderNews(BaseModel):
    provider: str
    domain: str
    health: Literal["up", "down"]
    reason: str | None


class CloudEvent(BaseModel):
    specversion: Literal["1.0"] = "1.0"
    id: str = Field(description="A growing number; resume after it with `Last-Event-ID`.")
    source: str
    type: str = Field(examples=[SLICE_STATE, SLICE_RISK, SLICE_CHANGED, PROVIDER_HEALTH])
    subject: str = Field(description="The id of the slice or provider.")
    time: datetime
    datacontenttype: Literal["application/json"] = "application/json"
    data: SliceNews | ProviderNews
