"""Telling of each step: in the slice's history, the event log and its callbacks."""

import uuid
from datetime import UTC, datetime

from railslice.records import HOLDING, UNDECIDED, Doubt, News, Sink, SliceRecord
from railslice.slices.machine import timing
from railslice_proto.events import SLICE_CHANGED, SLICE_RISK, SLICE_STATE
from railslice_proto.plans import Allocation
from railslice_proto.slices import Attempt, Event, SliceState

MAX_HISTORY = 100
_SHARE = (*Allocation.model_fields, "reservation_id", "throughput_mbps")


def moment(at: float) -> datetime:
    return datetime.fromtimestamp(at, UTC)


def note(
    record: SliceRecord,
    reason: str,
    state: SliceState | None = None,
    attempt: Attempt | None = None,
) -> None:
    """Add to the history, moving to `state` if one is given."""
    after = state or record.state
    if record.sink and _is_booking_news(record, after):
        tell(record, record.sink, after)
    record.state = after
    if after not in UNDECIDED:
        record.doubt = None
    if after in HOLDING:
        record.pencils = None
    drop_idle_sink(record)
    event = Event(at=moment(record.clock), state=after, reason=reason, attempt=attempt)
    record.history.append(event)
    _announce(record, event)
    # The first event stays: it says how the slice came to be.
    del record.history[1 : -MAX_HISTORY + 1]


def doubt(record: SliceRecord, reason: str | None) -> None:
    """Put a booking at risk, or end that. The next note tells of it."""
    since = record.doubt.since if record.doubt else moment(record.clock)
    record.doubt = Doubt(reason, since) if reason else None


def _announce(record: SliceRecord, event: Event) -> None:
    before, now = record.told, record.standing()
    if before == now:
        return
    record.told, at_risk = now, record.at_risk()
    data = {
        "slice_id": record.id,
        "name": record.name,
        "state": record.state,
        "previous_state": before and before.state,
        "reason": event.reason,
        "at_risk": at_risk and at_risk.model_dump(mode="json"),
        "sla": {name: x for name, x in vars(record.sla).items() if name != "objective"},
        "objective": record.sla.objective or "likeliest",
        "allocations": [
            {name: getattr(held, name) for name in _SHARE} for held in record.allocations
        ],
        "start_time": record.start_time,
        "end_time": record.end_time,
    }
    if before is None or before.state is not now.state:
        kind = SLICE_STATE
    else:
        kind = SLICE_CHANGED if before.risks == now.risks else SLICE_RISK
    record.news.append(News(kind, record.id, event.at, record.client, data))


def tell(record: SliceRecord, sink: Sink, state: SliceState) -> None:
    if not sink.unsent:
        sink.send_at = record.clock + timing.CALLBACK_DELAY_S
    # A booking hears of each state once.
    id = uuid.uuid5(uuid.UUID(record.id), state.value)
    sink.unsent.append(
        {"id": str(id), "time": moment(record.clock).isoformat(), "status": state.value}
    )


def _is_booking_news(record: SliceRecord, state: SliceState) -> bool:
    if not record.history:
        return state is SliceState.SCHEDULED
    if record.state is not SliceState.RESERVING:
        return False
    return state is SliceState.ACTIVE or (state is SliceState.FAILED and awaits_news(record))


def awaits_news(record: SliceRecord) -> bool:
    """Whether its client has been answered without hearing how it turned out."""
    request = record.request()
    if request and request.detached and request.answer_by:
        return record.clock > request.answer_by - timing.ANSWER_MARGIN_S
    return was_scheduled(record)


def was_scheduled(record: SliceRecord) -> bool:
    return record.history[0].state is SliceState.SCHEDULED


def drop_idle_sink(record: SliceRecord) -> None:
    """With nothing more to tell, the sink's credential need not stay in the database."""
    if record.sink and not (record.sink.unsent or record.state in UNDECIDED):
        record.sink = None
