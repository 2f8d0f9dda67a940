"""All that can happen to a slice."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from railslice.records import Booking, Negotiation, Reservation, Risk
from railslice_proto.plans import Sla, Spared
from railslice_proto.slices import SliceChange


class Permit(IntEnum):
    """What may be done for a slice, given how far the database can be trusted."""

    NOTHING = 0
    # Finish what is under way, but begin no end, start or repair.
    FINISH = 1
    ALL = 2


# From clients. `era` is the guard's, and `wait_s` how long the request waits for providers.


@dataclass(slots=True)
class Create:
    era: float
    wait_s: float
    booking: Booking | None = None


@dataclass(slots=True)
class Change:
    id: str
    change: SliceChange
    era: float
    wait_s: float
    # The domains of the pins that it names.
    pins: dict[str, str] | None = None
    # For a slice that has not started: where its new SLA or times have room.
    booking: Booking | None = None


@dataclass(slots=True)
class Delete:
    era: float


@dataclass(slots=True)
class Detach:
    """The request for the admission, or for this change, waits no longer."""

    change_id: str | None


# From the planner.


@dataclass(slots=True)
class Planned:
    negotiation: Negotiation
    # One for each domain: new reservations, and those that the plan keeps.
    reservations: list[Reservation]
    predicted_acceptance: float
    spared: list[Spared]
    # The dead reservations that have to go first, as the new ones cannot share with them.
    displaced: Collection[str] = ()


@dataclass(slots=True)
class Suffices:
    """These allocations meet the changed SLA as they are."""

    negotiation: Negotiation
    allocations: list[Reservation]


@dataclass(slots=True)
class NoPlan:
    """There is no next attempt. Without an `error`, the attempts are used up."""

    negotiation: Negotiation
    error: Exception | None = None
    # The term of the SLA that binds.
    constraint: str | None = None
    # Waiting will not change it.
    final: bool = False
    suggested_delay_ms: float | None = None


# From calls.


@dataclass(slots=True)
class Answered:
    """What came of asking for a reservation.

    `withdrawn` means that the call was cancelled, and `blocked` that it has to wait until another
    reservation has left what the two cannot share.
    """

    reservation_id: str
    kind: Literal[
        "accepted", "refused", "failed", "pending", "busy", "blocked", "silent", "withdrawn"
    ]
    reason: str | None = None
    remote_id: str | None = None
    # Whether the controller may hold anything under this id, by what this call knows.
    sent: bool = True
    # Whether another process could have sent it since, as it can if asking twice is harmless.
    repeatable: bool = True
    pause_s: float | None = None
    # How long its provider may keep it pending.
    patience_s: float = 0.0
    # For `busy`: another provider in the domain has time for it.
    elsewhere: bool = False


@dataclass(slots=True)
class Released:
    """What came of releasing one. It is `untraceable` without its controller's id for it."""

    reservation_id: str
    kind: Literal["done", "later", "restoring", "failed", "leaked", "untraceable"]
    reason: str | None = None
    remote_id: str | None = None
    pause_s: float = 0.0
    # If it is the controller that puts it off: how long that may last.
    patience_s: float | None = None


@dataclass(slots=True)
class Notified:
    """What a callback got. Without a status there was no answer."""

    news_id: str
    status: int | None
    pause_s: float | None


# From observers.


@dataclass(slots=True)
class Lost:
    reservation_ids: Collection[str]
    # The controller has said so, or was seen to drop them. Otherwise they are only unlisted.
    proven: bool
    # The controller lists them, as carrying nothing.
    down: bool = False


@dataclass(slots=True)
class Found:
    reservation_ids: Collection[str]


@dataclass(slots=True)
class Measured:
    """The overruns that the samples of these allocations show, under this budget."""

    path: tuple[str, ...]
    budget_ms: float
    risks: list[Risk]


@dataclass(slots=True)
class ProviderDown:
    provider: str
    cause: str
    since: float
    leave: bool


@dataclass(slots=True)
class ProviderUp:
    provider: str


@dataclass(slots=True)
class Evict:
    provider: str
    # When its evacuation began.
    evacuation: float


@dataclass(slots=True)
class Pencilled:
    """It holds only while the booking's SLA and window are still these."""

    booking: Booking
    sla: Sla
    window: tuple[float, float]


@dataclass(slots=True)
class WrittenOff:
    provider: str


# From recovery.


@dataclass(slots=True)
class Restored:
    """The database is a backup that has just been restored."""


@dataclass(slots=True)
class Adopted:
    """`found` were never issued by this database. `held` names all that controllers have of it."""

    found: Sequence[Reservation]
    held: Collection[str]
    all_domains: Sequence[str]


@dataclass(slots=True)
class Vanished:
    """No controller holds any of these, so the slice was deleted after the backup."""

    reservation_ids: Collection[str]


# From the runner.


@dataclass(slots=True)
class Tick:
    """Do what is due. It follows every other event."""

    permit: Permit
    # Another process is making the calls, so only an end time is acted on.
    leased_elsewhere: bool = False


@dataclass(slots=True)
class Lease:
    """This holder has calls under way or, with None, has put the slice down."""

    holder: str | None


@dataclass(slots=True)
class Interrupted:
    """Whoever held the lease has died, or has had it taken away."""


Event = (
    Create | Change | Delete | Detach
    | Planned | Suffices | NoPlan
    | Answered | Released | Notified
    | Lost | Found | Measured | ProviderDown | ProviderUp | Evict | Pencilled | WrittenOff
    | Restored | Adopted | Vanished
    | Tick | Lease | Interrupted
)  # fmt: skip
