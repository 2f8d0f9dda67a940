"""What a driver does: it translates, and nothing else.

The gate decides when a call is made, gives it its deadline, repeats it and judges the provider's
health. A driver returns what the controller said, or raises `CallError` if that was no answer.

Each method makes one call to the controller, so that the gate's limits hold. Work that takes
several calls returns `Pending` between them, and keeps its place in `remote_id`.

Acceptance needs proof that the service is up, and absence needs proof from the controller itself.
So the gate reads an acceptance back with `holds`, and the endpoint returns no gateway's 404.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from railslice.providers.endpoint import Endpoint
from railslice.providers.events import EventReader
from railslice.providers.http import Response

# A 404 that has no other fields may be a gateway's.
_GATEWAY_FIELDS = frozenset({"message", "request_id", "statusCode"})


@dataclass(slots=True)
class Order:
    """One reservation, as its provider is asked for it."""

    reservation_id: str
    slice_id: str
    delay_ms: float
    throughput_mbps: float | None = None
    # The id that an earlier answer gave it, where the controller picks its own.
    remote_id: str | None = None
    # The reservation at the same provider that this one will supersede.
    replaces: str | None = None
    site: str | None = None
    # The provider's settings for that site, as an instance of the driver's `Site`.
    site_settings: Any = None
    not_enforced: Mapping[str, Any] = field(default_factory=dict)
    # For a release: an earlier call to release it has failed, and may have been carried out.
    repeated: bool = False


@dataclass(frozen=True, slots=True)
class Accepted:
    remote_id: str | None = None


@dataclass(frozen=True, slots=True)
class Refused:
    """The provider will not meet this demand now. The models learn from that."""

    reason: str | None = None
    # Set if the controller keeps a record of it, which has to be released.
    leftover: bool = False
    remote_id: str | None = None


@dataclass(frozen=True, slots=True)
class Failed:
    """Nothing will come of it, but that is no refusal: our request was bad, or it is unclear why.

    Nothing is learnt from it, and the provider is not taken to be down.
    """

    reason: str
    leftover: bool = False
    # The id to release, if this is the first answer that gives it.
    remote_id: str | None = None


@dataclass(frozen=True, slots=True)
class Pending:
    """The controller is at work, and wants to be asked again.

    A pause of 0 means that the driver has its next call ready. That is made in the next free turn.
    """

    retry_after_s: float | None = None
    remote_id: str | None = None


Reply = Accepted | Refused | Failed | Pending


@dataclass(frozen=True, slots=True)
class Listed:
    reservation_id: str
    slice_id: str | None
    delay_ms: float | None
    throughput_mbps: float | None
    site: str | None = None
    remote_id: str | None = None


@dataclass(frozen=True, slots=True)
class Page:
    """What a controller holds, by Railslice's ids. Anyone else's may be left out."""

    ids: list[str]
    # Audits need only the ids, so the rest is read on demand.
    details: Callable[[], list[Listed]]
    next_cursor: str | None = None
    # Names this content, so that the controller can say next time that it has not changed.
    etag: str | None = None
    # The delay at which each id is listed, in their order, and the delays that were measured.
    # Either may be left empty, and a listed delay may be NaN.
    delays_ms: Sequence[float] = ()
    measured_ms: Mapping[str, float] = field(default_factory=dict)
    # The ids, of this page or another, that the controller keeps and that carry nothing.
    down: Collection[str] = ()


class NoFeedbackError(Exception):
    """The controller does not offer a feedback stream."""


class Settings(BaseModel):
    """The base of a driver's options and site settings. Unknown fields are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Driver(ABC):
    """Speaks to one controller. A dialect may set what it can do on the instance."""

    Options: ClassVar[type[Settings]] = Settings
    # If this has required fields, a provider has to list its sites.
    Site: ClassVar[type[Settings]] = Settings

    # `poll` and `release` work without a `remote_id`, so a lost answer leaks nothing.
    can_find = False
    # Audits use `list` if there is one, and otherwise `holds`.
    can_list = False
    can_read = False
    can_stream = False
    # `change` works, so a reservation can take the place of one with which it cannot share.
    can_change = False
    # A reservation or a release is finished, with all its calls, before another call is made.
    one_at_a_time = False

    def __init__(self, endpoint: Endpoint, options: Any) -> None:
        self.endpoint = endpoint
        self.options = options

    @classmethod
    def check_site(cls, options: Any, site: Any) -> str | None:
        """Say what is wrong with a site's settings under these options, if anything is."""
        return None

    def exclusive(self, site_settings: Any) -> Collection[str]:
        """Name what a reservation at this site cannot share with another, such as its ports."""
        return ()

    def is_own_error(self, response: Response) -> bool | None:
        """Say whether a 404 or 410 has the form of this API's errors. None leaves it open."""
        return True if response.fields() - _GATEWAY_FIELDS else None

    @abstractmethod
    async def reserve(self, order: Order) -> Reply:
        """Ask for a reservation for the first time."""

    @abstractmethod
    async def poll(self, order: Order) -> Reply:
        """Find out what became of an order that is pending, or whose answer was lost."""

    @abstractmethod
    async def release(self, order: Order) -> Pending | Failed | None:
        """Release or cancel. It is repeated while it is pending, and may find nothing to do.

        `Failed` gives up for good, and shows the operator a possible leak.
        """

    @abstractmethod
    async def probe(self, unused_id: str) -> None:
        """Make a call that changes nothing, and that only a working controller answers."""

    async def change(self, order: Order, previous: Order) -> Reply:
        """Give the circuit of `previous` the id and terms of `order`, without interrupting it.

        It may be repeated. After a reply with `leftover`, it is called to change the circuit back.
        """
        raise NotImplementedError

    async def inspect(self, sites: Mapping[str | None, Any]) -> str | None:
        """For `providers check`: say what these settings name that the controller lacks."""
        return None

    async def list(self, cursor: str | None, etag: str | None) -> Page | None:
        """Return a page of what the controller holds, or None if it still matches `etag`."""
        raise NotImplementedError

    async def holds(self, order: Order) -> bool | Pending:
        """Say whether a reservation that the controller accepted is up."""
        raise NotImplementedError

    def events(self, after: str | None) -> AbstractAsyncContextManager[EventReader]:
        """Open the feedback stream, after the event with this id."""
        raise NotImplementedError
