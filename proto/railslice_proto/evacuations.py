"""Moving all slices off a provider."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from railslice_proto.fields import Flag, Request


class EvacuationRequest(Request):
    dry_run: Flag = Field(False, description="Only plan each move; drain and move nothing.")


class Stuck(BaseModel):
    """A slice that could not move. It stays whole."""

    slice_id: str
    name: str | None
    reason: str


class Progress(BaseModel):
    state: Literal["planned", "running", "finished", "cancelled"] = Field(
        description="`planned` is the result of a dry run."
    )
    started_at: datetime
    ended_at: datetime | None = None
    total: int = Field(description="The slices that the provider held.")
    moved: int = Field(description="Those that have left it or ended, or in a dry run could.")
    remaining: int = Field(description="Those that are neither moved nor stuck.")


class Evacuation(Progress):
    provider: str
    stuck: list[Stuck] = []
    unreleased: list[str] = Field(
        [], description="Slices that have left, but whose release the provider has yet to confirm."
    )
    destinations: dict[str, int] = Field(
        {}, description="In a dry run, how many slices each other provider would be asked to take."
    )
