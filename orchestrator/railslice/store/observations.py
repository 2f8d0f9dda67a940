"""One provider's answer, and what it then delivered, as the logs keep them."""

from typing import Any, NamedTuple

import orjson

from railslice.planning import Load

_REQUIRED = 4


class Observation(NamedTuple):
    """A throughput of 0 means that none was asked for. All after `site` is for our own asks.

    It is stored as a JSON array without its trailing nulls. Format 1 had the first four alone.
    """

    provider: str
    delay_ms: float
    accepted: bool
    throughput_mbps: float
    site: str | None = None
    answered_at: float | None = None
    held_slices: int | None = None
    held_mbps: float | None = None
    site_slices: int | None = None
    site_mbps: float | None = None

    def load(self) -> Load | None:
        return None if self.held_slices is None else Load(self.held_slices, self.held_mbps or 0.0)

    def site_load(self) -> Load | None:
        return None if self.site_slices is None else Load(self.site_slices, self.site_mbps or 0.0)

    def stored(self) -> tuple[Any, ...]:
        if self.answered_at is not None:
            return self[:] if self.site_slices is not None else self[:-2]
        return self[: _REQUIRED + (self.site is not None)]


class Delivered(NamedTuple):
    """What one reservation got. `position` is that of the feedback log at the time."""

    provider: str
    promised_ms: float
    delivered_ms: float
    position: int


def decode(text: str) -> list[Observation]:
    return [Observation(*each) for each in orjson.loads(text)]
