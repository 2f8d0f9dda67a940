"""A slice as it is stored: one JSON document. A new field needs a default, or a migration."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from railslice_proto.plans import Sla
from railslice_proto.slices import Event, HeldAllocation, SliceState


@dataclass(slots=True)
class Origin:
    """The standard API through which a slice was ordered, and the order in that API's form."""

    api: str
    document: dict[str, Any]


@dataclass(slots=True)
class Sink:
    """Where to report how a booking turned out, as CloudEvents."""

    url: str
    event_type: str
    source: str
    data: dict[str, Any]
    headers: dict[str, str] = field(default_factory=dict, repr=False)
    unsent: list[dict[str, Any]] = field(default_factory=list)
    failures: int = 0
    send_at: float = 0.0


@dataclass(slots=True)
class SliceRecord:
    """Each reservation that may exist is in one of `allocations`, `tentative` and `unwanted`."""

    id: str
    state: SliceState
    sla: Sla
    max_attempts: int
    created_at: datetime
    name: str | None = None
    client: str | None = None
    start_time: datetime | None = None
    end_time: datetime | None = None
    not_enforced: dict[str, Any] = field(default_factory=dict)
    origin: Origin | None = None
    sink: Sink | None = None

    allocations: list[HeldAllocation] = field(default_factory=list)
    tentative: list[HeldAllocation] = field(default_factory=list)
    unwanted: list[HeldAllocation] = field(default_factory=list)
    predicted_acceptance: float = 0.0
    attempts: int = 0
    history: list[Event] = field(default_factory=list)
    suggested_delay_ms: float | None = None

    # Set while a process is making reservations. Past this time it is taken for dead.
    leased_until: float | None = None
    release_at: float = 0.0
    heal_at: float = 0.0
    failed_heals: int = 0
    # For a scheduled slice whose providers were away at its start.
    retry_at: float = 0.0
    failed_starts: int = 0
    # The Idempotency-Key whose result is still to be written.
    open_key: str | None = None

    # What the store last read or wrote; not part of the document.
    version: Annotated[int, Field(exclude=True)] = 0
    stored_reservations: Annotated[frozenset[str], Field(exclude=True)] = frozenset()

    def reservations(self) -> list[HeldAllocation]:
        return self.allocations + self.tentative + self.unwanted

    def due_at(self) -> float | None:
        """When the reconciler should next look at this slice, if ever."""
        if self.leased_until is not None:
            return self.leased_until
        times = []
        if self.unwanted:
            times.append(self.release_at)
        if self.sink and self.sink.unsent:
            times.append(self.sink.send_at)
        if self.state is SliceState.DEGRADED:
            times.append(self.heal_at)
        if self.state is SliceState.RESERVING and self.failed_starts:
            times.append(self.retry_at)
        if self.state is SliceState.SCHEDULED:
            times.append(self.start_time.timestamp() if self.start_time else 0.0)
        if self.end_time and self.state in (SliceState.ACTIVE, SliceState.DEGRADED):
            times.append(self.end_time.timestamp())
        return min(times, default=None)


_DOCUMENT = TypeAdapter(SliceRecord)


def encode(record: SliceRecord) -> str:
    return _DOCUMENT.dump_json(record, exclude_none=True).decode()


def decode(document: str, version: int = 0) -> SliceRecord:
    record = _DOCUMENT.validate_json(document)
    record.version = version
    record.stored_reservations = frozenset(held.reservation_id for held in record.reservations())
    return record
