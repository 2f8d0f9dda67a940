"""How far a feedback stream has been read, and enough of its events to know them again."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from pydantic import ValidationError

from railslice.providers.events import Event
from railslice.store.providers import CURSOR_SEPARATOR
from railslice_proto.controller import FeedbackEvent


def number(event_id: str | None) -> int | None:
    return int(event_id) if event_id and event_id.isdecimal() else None


def _digest(event: Event) -> str:
    """Of the meaning, since a controller may write the same event differently the next time."""
    try:
        said = FeedbackEvent.model_validate_json(event.data)
    except ValidationError:
        return "malformed"
    meaning = (said.delay_ms, said.accepted, said.throughput_mbps, said.reservation_id)
    return f"{zlib.crc32(ascii(meaning).encode()):08x}"


class Sample(NamedTuple):
    id: str
    # Empty where only the id was stored.
    digest: str

    def matches(self, event: Event) -> bool:
        return event.id == self.id and self.digest in ("", _digest(event))


@dataclass(frozen=True, slots=True)
class Bookmark:
    """The last event that was read, and the first since the ids began."""

    last: Sample | None = None
    first: Sample | None = None

    @classmethod
    def parse(cls, stored: str | None) -> Self:
        id, digest, first_id, first_digest, *_ = [
            *(stored or "").split(CURSOR_SEPARATOR),
            *[""] * 3,
        ]
        return cls(
            Sample(id, digest) if id else None, Sample(first_id, first_digest) if first_id else None
        )

    def stored(self) -> str | None:
        return CURSOR_SEPARATOR.join((*self.last, *(self.first or ()))) if self.last else None

    @property
    def id(self) -> str | None:
        return self.last.id if self.last else None

    def ends_with(self, event: Event) -> bool:
        return self.last is not None and self.last.matches(event)

    def is_contradicted_by(self, events: Sequence[Event]) -> bool:
        """Say whether an id that was seen now belongs to another event."""
        for sample in filter(None, (self.first, self.last)):
            namesakes = [event for event in events if event.id == sample.id]
            if namesakes and not any(map(sample.matches, namesakes)):
                return True
        return False

    def after(self, events: Sequence[Event]) -> "Bookmark":
        first, last, reached = self.first, None, number(self.id) or 0
        for event in events:
            if event.id:
                previous, reached = reached, number(event.id) or 0
                if first is None or reached < previous:
                    first = Sample(event.id, _digest(event))
                last = event
        return Bookmark(Sample(last.id, _digest(last)), first) if last and last.id else self
