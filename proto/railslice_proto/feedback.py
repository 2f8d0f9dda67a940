"""Accept and reject outcomes, which the risk models learn from."""

from datetime import datetime

from pydantic import BaseModel, Field

from railslice_proto import limits
from railslice_proto.fields import Delay, Flag, Identifier, Request, Throughput, Time


class Observation(Request):
    provider: Identifier
    delay_ms: Delay
    accepted: Flag
    throughput_mbps: Throughput | None = None


class FeedbackBatch(Request):
    observations: list[Observation] = Field(max_length=limits.MAX_BATCH_SIZE)


class PastObservation(Observation):
    time: Time | None = None


class FeedbackImport(Request):
    """A history, oldest first. The same observations, in any order, are stored only once."""

    observations: list[PastObservation] = Field(min_length=1, max_length=limits.MAX_IMPORT_SIZE)


class FeedbackReceipt(BaseModel):
    stored: int = Field(description="0 for a history that was imported before.")


class StoredObservation(BaseModel):
    time: datetime = Field(description="When it was stored.")
    provider: str
    delay_ms: float
    accepted: bool
    throughput_mbps: float | None


class FeedbackPage(BaseModel):
    """Oldest first."""

    items: list[StoredObservation]
    next_cursor: str | None
