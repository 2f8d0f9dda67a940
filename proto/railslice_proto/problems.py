"""RFC 9457 problem documents."""

from datetime import datetime

from pydantic import BaseModel, Field

from railslice_proto.slices import Answer

MEDIA_TYPE = "application/problem+json"
TYPE_PREFIX = "urn:railslice:problem:"


class FieldError(BaseModel):
    field: str
    message: str


class Problem(BaseModel):
    type: str = Field(examples=[f"{TYPE_PREFIX}refused"])
    title: str
    status: int
    detail: str
    errors: list[FieldError] | None = Field(None, description="The invalid fields.")
    slice_id: str | None = None
    domains: list[Answer] | None = Field(None, description="Each domain's last answer.")
    constraint: str | None = Field(None, description="The SLA field that cannot be met.")
    suggested_delay_ms: float | None = Field(
        None, description="The smallest budget that is likely to succeed."
    )
    domain: str | None = Field(None, description="The domain in which there is no room.")
    earliest_start_time: datetime | None = Field(None, description="Of a window that has room.")
    earliest_end_time: datetime | None = None
