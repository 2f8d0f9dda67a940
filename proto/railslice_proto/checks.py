"""First contact with a provider: what to try, and what came of each step."""

from typing import Literal

from pydantic import BaseModel, Field

from railslice_proto.fields import Budget, Flag, Identifier, Request, Throughput

StepName = Literal[
    "settings", "address", "tls", "credentials", "interface", "listing", "reservation", "release"
]
Result = Literal["passed", "warning", "failed", "skipped"]
# The most reservations and releases that a thorough check waits for, one after the other.
THOROUGH_WAITS = 10


class Trial(Request):
    """A slice in the provider's domain alone, which is released at once."""

    delay_ms: Budget = 100.0
    throughput_mbps: Throughput | None = None
    site: Identifier | None = Field(None, description="Default: the provider's first, if any.")
    wait_s: float = Field(
        120.0, strict=True, ge=0.01, le=3600, description="For the reservation and release each."
    )


class CheckRequest(Request):
    reserve: Trial | None = Field(None, description="Also make and release one reservation.")
    thorough: Flag = Field(
        False,
        description="Also try what the guarantees rest on, with up to four reservations on the "
        "terms of `reserve`.",
    )


class Step(BaseModel):
    name: StepName
    result: Result
    detail: str
    advice: str | None = Field(None, description="What to mend.")


class Guarantee(BaseModel):
    name: str
    result: Literal["holds", "broken", "unobserved"]
    detail: str


class Check(BaseModel):
    provider: str
    passed: bool = Field(description="No step failed, and no guarantee is broken.")
    steps: list[Step]
    guarantees: list[Guarantee] = Field([], description="Only from a thorough check.")
    slice_id: str | None = Field(None, description="The slice that was made for the reservation.")
