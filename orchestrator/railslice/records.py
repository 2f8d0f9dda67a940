"""A slice as it is stored: one JSON document. A new field needs a default, or a migration.

Only `slices.machine` changes a record. Times are seconds since the epoch.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, TypeAdapter

from railslice.envelopes import order_without_envelope, slos_in
from railslice.planning.calendar import Span
from railslice_proto.plans import Sla, Spared
from railslice_proto.slices import (
    Answer,
    AtRisk,
    Attempt,
    Cause,
    Event,
    LastChange,
    Outcome,
    RiskKind,
    SliceState,
)

Purpose = Literal["admit", "change", "heal", "move"]
# Where a measured delay came from.
Source = Literal["listing", "probe", "client"]

UNDECIDED = (SliceState.SCHEDULED, SliceState.RESERVING)
HOLDING = (SliceState.ACTIVE, SliceState.DEGRADED)
FAILURES = ("refused", "unreachable")
GONE = (SliceState.RELEASING, SliceState.RELEASED)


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


class Entry(NamedTuple):
    """What the table of reservations says of one."""

    provider: str
    throughput_mbps: float | None
    lost: bool
    site: str | None = None


@dataclass(slots=True, kw_only=True)
class Reservation:
    """One domain's share of a slice, under an id that is used once."""

    domain: str
    provider: str
    delay_ms: float
    predicted_acceptance: float
    reservation_id: str
    throughput_mbps: float | None = None
    site: str | None = None
    # Its provider's terms when it was made, where the SLA limits them.
    price: float | None = None
    availability: float | None = None
    # The controller's own name for it, where the controller picks one.
    remote_id: str | None = None
    # What its driver has said that it cannot share with another reservation.
    claims: list[str] | None = None
    # If it changes a reservation in place: the id of the first that had this circuit.
    circuit: str | None = None
    held_since: float | None = None
    # Set once its controller has stopped showing it, and if it shows it as down instead.
    lost: bool | None = None
    lost_at: float | None = None
    down: bool | None = None
    # How many in a row, up to this one, have replaced one that went down or merely unlisted.
    rebuilds: int | None = None
    # The start of the evacuation that it is to leave for, and why it stays, if it has to.
    evacuation: float | None = None
    obstacle: str | None = None
    # The next call about it is not to be made before this time.
    retry_at: float | None = None
    # It was given up while some process may still be waiting for its answer.
    in_doubt: bool | None = None
    failed_releases: int | None = None
    # When its controller first put its release off, and whether the operator has been told.
    releasing_since: float | None = None
    reported: bool | None = None
    # Its controller is at work on changing its circuit back.
    restoring: bool | None = None

    def is_dead(self, unlisted_by: float) -> bool:
        """Its controller has said that it carries nothing, or has not listed it since this time."""
        return bool(
            self.lost and (self.down or not self.rebuilds or (self.lost_at or 0) <= unlisted_by)
        )

    def shares_circuit(self, other: "Reservation") -> bool:
        circuit = self.circuit or self.reservation_id
        return other is not self and circuit == (other.circuit or other.reservation_id)

    def entry(self) -> Entry:
        return Entry(self.provider, self.throughput_mbps, bool(self.lost), self.site)


@dataclass(slots=True)
class Ask:
    """One domain's part of the attempt that is under way. It is open until it has an outcome."""

    reservation: Reservation
    outcome: Outcome | None = None
    reason: str | None = None
    # Whether an earlier call may have reached the controller.
    sent: bool = False
    # A change in place touches a live circuit, so it is not sent until all else is accepted.
    held_back: bool | None = None
    # For `unreachable`: the controller did answer, with neither an acceptance nor a refusal.
    reached: bool | None = None
    # Both are set when the controller first asks for more time.
    since: float | None = None
    deadline: float | None = None
    patience_s: float | None = None

    def due_at(self) -> float:
        retry_at = self.reservation.retry_at or 0.0
        return min(retry_at, self.deadline or retry_at)

    @property
    def failed(self) -> bool:
        return self.outcome in FAILURES


@dataclass(slots=True, kw_only=True)
class Negotiation:
    """The work of getting domains reserved, with all that another process needs to go on."""

    purpose: Purpose
    max_attempts: int
    # For healing and moves: the domain that is to be replaced. With `resplit`, other domains may
    # be replaced too, where their shares or terms stand in its way.
    domain: str | None = None
    resplit: bool | None = None
    # When the request that began it stops waiting, and answers 202.
    answer_by: float | None = None
    # Set once it may outlast that request. From then on a crash does not undo it.
    detached: bool = False
    # It comes from a backup, so the original may have finished it since.
    restored: bool | None = None
    # For a change: its id, the new SLA and its pins, and the other fields that change with it.
    change_id: str | None = None
    sla: Sla | None = None
    pins: dict[str, str] | None = None
    fields: dict[str, Any] | None = None
    # The older acceptances of this attempt have been asked about again.
    confirmed: bool | None = None
    attempts: list[Attempt] = field(default_factory=list)
    asks: list[Ask] = field(default_factory=list)
    predicted_acceptance: float = 0.0
    # By the plans of all its attempts so far.
    spared: list[Spared] | None = None

    def open_asks(self) -> list[Ask]:
        return [ask for ask in self.asks if ask.outcome is None]

    def due_asks(self) -> list[Ask]:
        return [ask for ask in self.asks if ask.outcome is None and not ask.held_back]


@dataclass(slots=True, kw_only=True)
class Risk:
    """A reason to doubt that one allocation gives what it should."""

    kind: RiskKind
    provider: str
    reservation_id: str
    reason: str
    since: datetime
    # Whether the allocation is to be replaced.
    leave: bool = False
    # Of the samples that show it. A budget overrun that is only a sum of shares has none.
    source: Source | None = None
    promised_ms: float | None = None
    delivered_ms: float | None = None


@dataclass(slots=True)
class Backoff:
    """What the failed rounds at one piece of work leave for the next round."""

    at: float = 0.0
    rounds: int = 0
    cause: str | None = None
    # The last answer of each provider that has failed since all were last tried.
    answers: list[Answer] = field(default_factory=list)
    # Other shares or providers in other domains may help, so the next round plans them too.
    resplit: bool = False


@dataclass(slots=True)
class HoldDown:
    """The moves that broken promises have caused of late, so that they do not go on for ever."""

    last_at: float
    count: int
    providers: list[str]


class Booking(NamedTuple):
    """A provider by domain, the chance that the slice starts on time, and why it may not."""

    pencils: dict[str, str]
    forecast: float
    doubt: str | None = None


@dataclass(slots=True)
class Doubt:
    reason: str
    since: datetime


class News(NamedTuple):
    """An entry of the event log. `client` is who may see it, beside those who see everything."""

    type: str
    subject: str
    at: datetime
    client: str | None
    data: dict[str, Any]


class Stored(NamedTuple):
    """A slice's row, as the store last read or wrote it."""

    document: str = ""
    version: int = 0
    due_at: float | None = None
    updated_at: float = 0.0


class Standing(NamedTuple):
    """What the event log tells every change of."""

    state: SliceState
    risks: set[tuple[str, str]]
    terms: tuple[object, ...]


@dataclass(slots=True)
class SliceRecord:
    """Every reservation that may exist is in `allocations`, `lost`, `unwanted` or an ask."""

    id: str
    state: SliceState
    sla: Sla
    max_attempts: int
    created_at: datetime
    name: str | None = None
    client: str | None = None
    start_time: datetime | None = None
    end_time: datetime | None = None
    # The domain of each pinned provider, which still counts when that provider is gone.
    pins: dict[str, str] | None = None
    not_enforced: dict[str, Any] = field(default_factory=dict)
    origin: Origin | None = None
    sink: Sink | None = None
    # Its client has deleted it, so no recovery brings it back.
    deleted: bool | None = None
    # Only for a booking that was never served nor deleted: by domain, where its room is kept.
    pencils: dict[str, str] | None = None
    # Why it may not start, or has not.
    doubt: Doubt | None = None

    allocations: list[Reservation] = field(default_factory=list)
    # No longer listed, yet kept until they are replaced, because they may still carry traffic.
    lost: list[Reservation] = field(default_factory=list)
    unwanted: list[Reservation] = field(default_factory=list)
    # At most one admission or change, one repair for each domain, and one new split.
    negotiations: list[Negotiation] = field(default_factory=list)
    # By domain, and under "" for the start of a booking.
    backoffs: dict[str, Backoff] = field(default_factory=dict)
    risks: list[Risk] = field(default_factory=list)
    hold_down: HoldDown | None = None

    predicted_acceptance: float = 0.0
    spared: list[Spared] | None = None
    attempts: int = 0
    history: list[Event] = field(default_factory=list)
    last_change: LastChange | None = None
    # Of the last admission or change that failed: each domain's answer, and a budget that may do.
    verdict: list[Answer] | None = None
    suggested_delay_ms: float | None = None

    # The guard's era in which a client last asked for something to be reserved or released.
    era: float | None = None
    # Who is calling controllers for it. Past this time that process is taken for dead.
    leased_by: str | None = None
    leased_until: float | None = None
    # The Idempotency-Key whose result is still to be written.
    open_key: str | None = None

    # The rest is no part of the document.
    stored: Annotated[Stored, Field(exclude=True)] = field(default=Stored(), compare=False)
    # The time of the last event, by which a clock that has stepped back is noticed.
    clock: Annotated[float, Field(exclude=True)] = field(default=0.0, compare=False)
    # Changes that the next save adds to the event log, and how the slice stood after the last.
    news: Annotated[list[News], Field(exclude=True)] = field(default_factory=list)
    told: Annotated[Standing | None, Field(exclude=True)] = field(default=None, compare=False)
    # Possible leaks, which the next save hands to the operator.
    leaked: Annotated[list[Reservation], Field(exclude=True)] = field(default_factory=list)
    # The ids of those that have been released after all.
    mended: Annotated[list[str], Field(exclude=True)] = field(default_factory=list)
    # The entry of each reservation that is stored, by its id.
    entries: Annotated[dict[str, Entry], Field(exclude=True)] = field(default_factory=dict)
    # Its rows in the calendar.
    spans: Annotated[tuple[Span, ...], Field(exclude=True)] = field(default=(), compare=False)

    def request(self) -> Negotiation | None:
        """The admission or change that is under way."""
        for each in self.negotiations:
            if each.domain is None:
                return each
        return None

    def open_asks(self) -> list[Ask]:
        return [ask for each in self.negotiations for ask in each.asks if ask.outcome is None]

    def tentative(self, only: Negotiation | None = None) -> list[Reservation]:
        """What negotiations have reserved or are reserving, beside what the slice had before."""
        if not self.negotiations:
            return []
        had = {held.reservation_id for held in self.allocations + self.lost}
        return [
            ask.reservation
            for each in ([only] if only else self.negotiations)
            for ask in each.asks
            if ask.outcome not in FAILURES and ask.reservation.reservation_id not in had
        ]

    def in_use(self) -> list[Reservation]:
        """All that carries the slice's traffic, may do so or is about to."""
        return self.allocations + self.lost + self.tentative()

    def reservations(self) -> list[Reservation]:
        return self.in_use() + self.unwanted

    def at_controllers(self) -> list[Reservation]:
        """The reservations that a controller may have heard of, or may at any moment."""
        waiting = [ask.reservation for ask in self.open_asks() if ask.held_back]
        return [held for held in self.reservations() if held not in waiting]

    def on_circuit_of(self, held: Reservation) -> Reservation | None:
        """The reservation of the slice's own that `held` changes in place."""
        return next((x for x in self.allocations + self.lost if x.shares_circuit(held)), None)

    def at_risk(self) -> AtRisk | None:
        if self.doubt:
            return AtRisk(reason=self.doubt.reason, since=self.doubt.since, causes=[])
        if not self.risks:
            return None
        return AtRisk(
            reason="; ".join(dict.fromkeys(risk.reason for risk in self.risks)),
            since=min(risk.since for risk in self.risks),
            causes=[Cause.model_validate(risk, from_attributes=True) for risk in self.risks],
        )

    def standing(self) -> Standing:
        risks: set[tuple[str, str]] = {(risk.kind, risk.provider) for risk in self.risks}
        if self.doubt:
            risks.add(("booking", ""))
        held = [each.reservation_id for each in self.allocations]
        return Standing(self.state, risks, (self.sla, self.start_time, self.end_time, held))

    def ends_at(self) -> float | None:
        """The end time, while it has yet to take effect."""
        live = self.state in HOLDING or self.state in UNDECIDED
        return self.end_time.timestamp() if self.end_time and live else None

    def window(self, change: Negotiation | None = None) -> tuple[float, float]:
        """When it is wanted, or would be after a `change`. Either end may be infinite."""
        end = self.end_time
        if change and change.fields and "end_time" in change.fields:
            end = (text := change.fields["end_time"]) and datetime.fromisoformat(text)
        start = self.start_time if self.pencils is not None else None
        return start.timestamp() if start else -math.inf, end.timestamp() if end else math.inf

    def lasting(self) -> Iterator[tuple[Reservation, float]]:
        """Each reservation whose room it needs, and until when. One may come with two times."""
        end, change = self.window()[1], self.request()
        asked = [ask.reservation for ask in change.asks if not ask.failed] if change else []
        others = (held for held in self.tentative() if held not in asked)
        yield from ((held, end) for held in (*self.allocations, *self.lost, *others))
        yield from ((held, self.window(change)[1]) for held in asked)

    def calendar(self) -> tuple[Span, ...]:
        """How its load will differ from its reservations.

        Where one replaces another, only one of them will stay, so at each time the larger counts.
        """
        replacing = self.negotiations and (self.allocations or self.state in HOLDING)
        if not (self.end_time or self.pencils or self.unwanted or self.lost or replacing):
            return ()
        spans: list[Span] = []
        covered: dict[tuple[str, str | None], float] = {}
        counted: set[str] = set()

        def add(held: Reservation, start: float, end: float, sign: int) -> None:
            if start < end:
                mbps = held.throughput_mbps or 0.0
                spans.append(Span(held.provider, held.site, start, end, sign, mbps))

        for held, end in sorted(
            self.lasting(), key=lambda x: (-(x[0].throughput_mbps or 0), -x[1])
        ):
            since = covered.get(place := (held.provider, held.site), 0.0)
            covered[place] = max(since, end)
            is_load = not held.lost and held.reservation_id not in counted
            counted.add(held.reservation_id)
            if is_load:
                add(held, 0.0 if since else end, math.inf, -1)
            if since or not is_load:
                add(held, since, end, 1)
        for held in self.unwanted:
            # Those of a slice that is deleted are gone in a moment, which is not worth a row.
            if not held.lost:
                leaving = held.retry_at or self.state in HOLDING
                add(held, 0.0 if leaving else self.window()[1], math.inf, -1)
        if self.pencils and self.state in UNDECIDED:
            asked = {held.provider for held in self.tentative()}
            size = 1, self.sla.throughput_mbps or 0.0
            kept = (id for id in self.pencils.values() if id not in asked)
            spans += [Span(id, self.sla.site, *self.window(), *size) for id in kept]
        return tuple(spans)


_DOCUMENT = TypeAdapter(SliceRecord)


def encode(record: SliceRecord) -> str:
    return _DOCUMENT.dump_json(record, exclude_none=True).decode()


def decode(stored: Stored) -> SliceRecord:
    record = _DOCUMENT.validate_json(stored.document)
    if origin := record.origin:
        # A replica of format 1 may have stored an envelope after the others had migrated.
        origin.document = order_without_envelope(origin.api, origin.document)
        record.not_enforced = slos_in(record.not_enforced)
    record.stored, record.clock, record.told = stored, stored.updated_at, record.standing()
    record.entries = {held.reservation_id: held.entry() for held in record.reservations()}
    record.spans = record.calendar()
    return record
