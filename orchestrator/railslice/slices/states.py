"""The state machine. Every change of a slice goes through `note`, and so leaves a reason."""

import uuid
from datetime import UTC, datetime

from railslice.store.records import Sink, SliceRecord
from railslice_proto.slices import Attempt, Event, SliceState

MAX_HISTORY = 100

TRANSITIONS: dict[SliceState, set[SliceState]] = {
    SliceState.SCHEDULED: {SliceState.RESERVING, SliceState.RELEASING},
    SliceState.RESERVING: {SliceState.ACTIVE, SliceState.FAILED, SliceState.RELEASING},
    SliceState.ACTIVE: {SliceState.DEGRADED, SliceState.RELEASING},
    SliceState.DEGRADED: {SliceState.ACTIVE, SliceState.RELEASING},
    SliceState.FAILED: {SliceState.RELEASING},
    SliceState.RELEASING: {SliceState.RELEASED},
    SliceState.RELEASED: set(),
}

HOLDING = (SliceState.ACTIVE, SliceState.DEGRADED)
_UNDECIDED = (SliceState.SCHEDULED, SliceState.RESERVING)


def note(
    record: SliceRecord,
    reason: str,
    state: SliceState | None = None,
    attempt: Attempt | None = None,
) -> None:
    """Add to the history, moving to `state` if one is given."""
    before, after = record.state, state or record.state
    if after is not before and after not in TRANSITIONS[before]:
        raise RuntimeError(f"a slice cannot go from {before} to {after}")
    event = Event(at=datetime.now(UTC), state=after, reason=reason, attempt=attempt)
    if record.sink and _is_booking_news(record, after):
        _tell(record.sink, after, event.at)
    record.state = after
    drop_idle_sink(record)
    record.history.append(event)
    # The first event stays: it says how the slice came to be.
    del record.history[1 : -MAX_HISTORY + 1]


def _tell(sink: Sink, state: SliceState, at: datetime) -> None:
    sink.unsent.append({"id": str(uuid.uuid4()), "time": at.isoformat(), "status": state.value})


def _is_booking_news(record: SliceRecord, state: SliceState) -> bool:
    if not record.history:
        return state is SliceState.SCHEDULED
    if record.state is not SliceState.RESERVING:
        return False
    return state is SliceState.ACTIVE or (state is SliceState.FAILED and was_scheduled(record))


def was_scheduled(record: SliceRecord) -> bool:
    return record.history[0].state is SliceState.SCHEDULED


def drop_tentative(record: SliceRecord) -> None:
    """Give up the reservations that were being made; they are now to be released."""
    record.unwanted += record.tentative
    record.tentative = []
    record.leased_until = None


def drop_idle_sink(record: SliceRecord) -> None:
    """With nothing more to tell, the sink's credential need not stay in the database."""
    if record.sink and not (record.sink.unsent or record.state in _UNDECIDED):
        record.sink = None


def begin_release(record: SliceRecord, reason: str) -> None:
    drop_tentative(record)
    record.unwanted += record.allocations
    record.allocations = []
    note(record, reason, SliceState.RELEASING)
    finish_release_if_done(record)


def expire(record: SliceRecord) -> None:
    if record.sink and record.state in _UNDECIDED and was_scheduled(record):
        # Its client is still waiting to hear how the booking turned out.
        _tell(record.sink, SliceState.FAILED, datetime.now(UTC))
    begin_release(record, "its end time was reached")


def finish_release_if_done(record: SliceRecord) -> None:
    if record.state is SliceState.RELEASING and not record.unwanted:
        note(record, f"{record.history[-1].reason}; nothing is held", SliceState.RELEASED)


def lose(record: SliceRecord, reservation_ids: set[str], reason: str) -> bool:
    """Take lost reservations out of the allocations; say whether there were any."""
    lost = [held for held in record.allocations if held.reservation_id in reservation_ids]
    if lost:
        record.allocations = [held for held in record.allocations if held not in lost]
        record.unwanted += lost
        record.heal_at, record.failed_heals = 0.0, 0
        note(record, reason, SliceState.DEGRADED)
    return bool(lost)
