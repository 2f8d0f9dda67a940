"""What the machine asks to have done.

`Tick` returns every plan and call that is due, also those that are under way already. So a record
says nothing of calls in flight, and any process can go on from it.
"""

from dataclasses import dataclass
from typing import Literal

from railslice.records import Ask, Negotiation, Purpose, Reservation
from railslice_proto.plans import Sla
from railslice_proto.slices import Answer


@dataclass(slots=True)
class Plan:
    """Comes back as `Planned`, `Suffices` or `NoPlan`."""

    negotiation: Negotiation
    slice_id: str
    # Its allocations, and what it has lost.
    holdings: list[Reservation]
    # Its domains and its budget are those that are to be planned.
    sla: Sla
    pins: dict[str, str]
    # What the slice has or may come to have in other domains, which takes its part of the caps.
    beside: list[Reservation]
    # What may be kept: of the negotiation's own asks, and of the allocations.
    asked: list[Reservation]
    offered: list[Reservation]
    # The providers that must not be asked, and those to do without, most firmly the first.
    excluded: list[str]
    avoided: list[frozenset[str]]
    refused: list[Answer]
    attempts_left: int
    # For a change: the allocations that it should leave, and whether to try for new reservations
    # even if those that are held would do.
    leaving: list[Reservation]
    anew: bool
    # The slice's end, before and after a change. It may be infinite.
    held_until: float
    wanted_until: float


@dataclass(slots=True)
class Reserve:
    """Comes back as `Answered`."""

    negotiation: Negotiation
    ask: Ask


@dataclass(slots=True)
class Release:
    """Comes back as `Released`. `before` is the purpose of an ask that waits for it."""

    reservation: Reservation
    before: Purpose | None
    # If it was to change an allocation in place, the circuit is changed back into this one.
    restore: Reservation | None = None


@dataclass(slots=True)
class Notify:
    """Send the sink its oldest news. Comes back as `Notified`."""


@dataclass(slots=True)
class Learn:
    ask: Ask


@dataclass(slots=True)
class Overdue:
    """A provider has kept a reservation pending until its deadline."""

    provider: str
    cause: str


@dataclass(slots=True)
class Reject:
    """The request that waits for the slice is to get this error."""

    error: Exception


@dataclass(slots=True)
class Count:
    """For the metrics and the log, once it is stored."""

    what: Literal["admission", "first attempt", "repair", "callback given up"]
    outcome: str
    predicted_acceptance: float = 0.0


Call = Reserve | Release | Notify
Effect = Plan | Call | Learn | Overdue | Reject | Count
