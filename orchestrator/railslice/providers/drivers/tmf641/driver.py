"""The `tmf641` driver. A reservation is one order that adds a service, and one that deletes it.

    reserve:  place the order → poll it until it is completed, rejected or failed
    release:  find the order, if its answer was lost → cancel it, or let it finish →
              look for a delete order whose answer was lost → place one → poll it

`externalId` does not keep a server from taking an order twice, so an order that adds a service is
never repeated. Each arrow is another call, and `_Position` keeps the place between them.

OpenSlice never looks at an order again once it is completed, so there the services are read from
its inventory: in audits, and before and after a delete order.
"""

import time
from collections.abc import Callable
from typing import Any

import msgspec
from msgspec.structs import replace

from railslice.ids import as_uuid, issued_at
from railslice.providers.drivers import wire
from railslice.providers.drivers.base import (
    Accepted,
    Driver,
    Failed,
    Order,
    Pending,
    Refused,
    Reply,
)
from railslice.providers.drivers.tmf641 import orders
from railslice.providers.drivers.tmf641.search import (
    ORDERS,
    Search,
    UnsearchableError,
    advance,
    is_blank,
    read,
)
from railslice.providers.endpoint import Endpoint
from railslice.providers.http import CallError, Response, StatusError

_INVENTORY = "/../../serviceInventory/v4/service"
_NOTHING_MADE = ("rejected", "cancelled")
_UNSUCCESSFUL = (*_NOTHING_MADE, "failed", "partial")
_FINAL = (*_UNSUCCESSFUL, "completed")
_BAD_REQUEST = (400, 409, 422)
# The pauses between delete orders that did not succeed. After the last, the release is given up.
_PAUSES_AFTER_DECLINES_S = (2.0, 8.0, 30.0)
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 15.0
# In multiples of `late_order_s`.
_BLANK_PATIENCE = 4


class _Position(msgspec.Struct, frozen=True, omit_defaults=True):
    """A reservation's `remote_id`, as JSON."""

    order: str | None = None
    service: dict[str, Any] | None = None
    search: Search | None = None
    # The rest belongs to a release, which began to wait at `since`.
    since: float | None = None
    cancel: bool | None = None
    # The order failed, so its service may not exist.
    doubtful: bool = False
    may_delete: bool = False
    deletion: str | None = None
    declines: int = 0
    just_declined: bool = False
    # How many of its services have been read from the inventory.
    looked_at: int = 0
    # One of them was there or, while the order is being traced, the listing has shown any order.
    seen: bool = False

    @classmethod
    def of(cls, order: Order) -> "_Position":
        return msgspec.json.decode(order.remote_id or "{}", type=cls)

    def text(self) -> str:
        return msgspec.json.encode(self).decode()

    def next(self, **changes: Any) -> Pending:
        return Pending(0, replace(self, **changes).text())

    def later(self, **changes: Any) -> Pending:
        """Wait for half as long again as this release has waited so far."""
        since = self.since or round(time.time(), 3)
        pause_s = min(max((time.time() - since) / 2, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
        return Pending(pause_s, replace(self, since=since, **changes).text())


_Released = Pending | Failed | None


class Tmf641Driver(Driver):
    Options, Site = orders.Options, orders.Site
    can_find = True

    def __init__(self, endpoint: Endpoint, options: orders.Options) -> None:
        super().__init__(endpoint, options)
        # A listing would be of every order that was ever placed, so audits read single ones.
        self._has_inventory = options.dialect == "openslice"
        self.can_read = options.keeps_orders or self._has_inventory

    def is_own_error(self, response: Response) -> bool | None:
        return wire.has_form(response, "code", "reason")

    async def reserve(self, order: Order) -> Reply:
        if order.site_settings is None:
            return Failed(wire.SITE_IS_GONE)
        if cause := orders.too_coarse(self.options, order):
            return Failed(cause)
        response = await self._place(orders.addition(self.options, order), _BAD_REQUEST)
        if response.status >= 400:
            return wire.bad_request(response, _cause(response))
        return self._outcome(*_placed(response))

    async def poll(self, order: Order) -> Reply:
        at = _Position.of(order)
        if at.order:
            if document := await self._order(at.order):
                return self._outcome(at.order, document)
            return Failed("it has lost the order", leftover=True)
        try:
            found = await self._look_for_addition(order, at)
        except UnsearchableError as error:
            return Failed(f"its answer was lost, and {error}", leftover=True)
        return found or Failed("the order did not arrive", True, _Position().text())

    async def release(self, order: Order) -> _Released:
        at = _Position.of(order)
        if at.order is None:
            return await self._trace(order, at)
        if at.service is None:
            return await self._settle(at, at.order)
        if at.deletion:
            return self._deleted(at, at.deletion, await self._order(at.deletion))
        if at.just_declined or (self._has_inventory and not at.seen):
            if (there := await self._is_there(at, at.order)) is not True:
                return there or None
            return _after_decline(at) if at.just_declined else at.next(seen=True, looked_at=0)
        if not at.may_delete and (order.repeated or at.declines or at.search):
            return await self._look_for_deletion(order, at)
        document = orders.deletion(self.options, order, at.service)
        response = await self._place(document, (*_BAD_REQUEST, 404))
        if response.status == 404 and not self.can_read:
            return None
        if response.status >= 400:
            return at.next(just_declined=True, may_delete=False)
        return self._deleted(at, *_placed(response))

    async def holds(self, order: Order) -> bool | Pending:
        at = _Position.of(order)
        if at.order is None:
            raise CallError("the order's id is not on record", sent=False)
        if self._in_inventory(at):
            failed = await self._any_service(at, lambda state: state != "active")
            return failed if isinstance(failed, Pending) else not failed
        document = await self._order(at.order)
        return not _is_gone(document) and orders.service_state(document or {}) == "active"

    async def probe(self, unused_id: str) -> None:
        await self._order(as_uuid(unused_id))

    async def _order(self, id: str) -> dict[str, Any] | None:
        return await read(self.endpoint, ORDERS, id, self.options.dialect)

    def _in_inventory(self, at: _Position) -> list[dict[str, str]]:
        return (at.service or {}).get("supportingService", []) if self._has_inventory else []

    async def _any_service(self, at: _Position, test: Callable[[str], bool]) -> bool | Pending:
        """Read its services one by one, until the state of one passes the test."""
        services = self._in_inventory(at)
        service = await read(self.endpoint, _INVENTORY, services[at.looked_at]["id"], "openslice")
        if test("terminated" if service is None else wire.text_of(service, "state").lower()):
            return True
        return at.looked_at + 1 < len(services) and at.next(looked_at=at.looked_at + 1)

    async def _is_there(self, at: _Position, id: str) -> bool | Pending:
        """A server declines to delete what is gone already, and also what it cannot delete."""
        if self._in_inventory(at):
            return await self._any_service(at, lambda state: state != "terminated")
        if at.doubtful and at.just_declined:
            return False
        # Where completed orders are removed, a missing one says nothing of its service.
        return not (self.options.keeps_orders and _is_gone(await self._order(id)))

    async def _place(self, document: dict[str, Any], errors: tuple[int, ...]) -> Response:
        response = await self.endpoint.call(
            "POST",
            ORDERS,
            (200, 201, 202, 503, *errors),
            json=document,
            most_bytes=wire.MAX_DOCUMENT_BYTES,
        )
        if response.status == 503:
            raise wire.unavailable(response)
        return response

    def _outcome(self, id: str, document: dict[str, Any]) -> Reply:
        state, reason = orders.state_of(document), orders.reason_in(document)
        if state == "completed":
            made = _Position(id, orders.service_reference(self.options, document)).text()
            if (service_state := orders.service_state(document)) == "active":
                return Accepted(made)
            # That is how OpenSlice ends a deployment that was rejected.
            if service_state == "terminated" and (
                self._has_inventory or self.options.failure_is_refusal
            ):
                return Refused("the order was completed, with its service terminated")
            return Failed(
                f"the order was completed, but its service is {service_state}",
                True,
                _Position(id).text(),
            )
        if state == "rejected":
            return Refused(reason or "the order was rejected")
        if state == "failed" and self.options.failure_is_refusal:
            return Refused(reason or "the order failed", True, _Position(id).text())
        if state in _UNSUCCESSFUL:
            cause = f"the order ended as {state}" + f": {reason}" * bool(reason)
            return Failed(cause, state not in _NOTHING_MADE, _Position(id).text())
        return Pending(remote_id=_Position(id).text())

    async def _look_for_addition(self, order: Order, at: _Position) -> Pending | None:
        id = order.reservation_id
        found = await advance(
            self.endpoint, self.options.dialect, at.search or Search(), id, issued_at(id)
        )
        if isinstance(found, Search):
            return at.next(search=found)
        return _Position(found).next() if found else None

    async def _trace(self, order: Order, at: _Position) -> _Released:
        """An order that is not there may still be on its way, so keep looking for a while.

        A listing that shows no order at all may be warming up, so that is given longer.
        """
        late_s, waited_s = self.options.late_order_s, time.time() - (at.since or time.time())
        is_last = at.seen or waited_s >= _BLANK_PATIENCE * late_s
        if waited_s >= late_s and not is_last:
            return at.later() if await is_blank(self.endpoint) else at.next(seen=True, search=None)
        try:
            found = await self._look_for_addition(order, at)
        except UnsearchableError as error:
            return Failed(f"its answer was lost, and {error}")
        if found or is_last:
            return found or self._without_order()
        wait = at.later(search=None)
        return Pending(min(wait.retry_after_s or late_s, late_s - waited_s), wait.remote_id)

    async def _settle(self, at: _Position, id: str) -> _Released:
        """Bring the order to an end, and learn whether it made a service."""
        if at.cancel:
            # Many servers cannot cancel. The order then runs its course, and is undone afterwards.
            answers = (200, 201, 202, 204, 403, 405, 501, *_BAD_REQUEST)
            body = {"serviceOrder": {"id": id}, "cancellationReason": "no longer wanted"}
            try:
                await self.endpoint.call("POST", "/cancelServiceOrder", answers, json=body)
            except StatusError as error:
                # Whoever sends this 404, it says nothing of the order.
                if error.status != 404:
                    raise
            return at.later(cancel=False)
        if (document := await self._order(id)) is None:
            return self._without_order()
        if _is_gone(document):
            return None
        state, service = orders.state_of(document), orders.service_reference(self.options, document)
        # OpenSlice cannot cancel, and its order may wait for ever for manual activation.
        if state not in _FINAL and not self._in_inventory(_Position(id, service)):
            asks = at.cancel is None and not self._has_inventory
            return at.next(cancel=True) if asks else at.later()
        if service:
            return _Position(id, service, doubtful=state == "failed").next()
        return None if state == "failed" else Failed(f"the order {id} does not name its service")

    async def _look_for_deletion(self, order: Order, at: _Position) -> Pending:
        """An earlier try may have placed one, and lost the answer."""
        search, external_id = at.search or Search(), orders.deletion_id(order)
        try:
            found = await advance(
                self.endpoint, self.options.dialect, search, external_id, time.time(), _UNSUCCESSFUL
            )
        except UnsearchableError:
            # Deleting a service twice does less harm than not deleting it.
            found = None
        if isinstance(found, Search):
            return at.next(search=found)
        return at.next(search=None, deletion=found, may_delete=found is None)

    def _without_order(self) -> Failed | None:
        if self.options.keeps_orders:
            return None
        return Failed("its order is not there, and may have been completed and removed")

    def _deleted(self, at: _Position, id: str, deletion: dict[str, Any] | None) -> Pending | None:
        missing = "failed" if self.options.keeps_orders else "completed"
        state = missing if deletion is None else orders.state_of(deletion)
        if state == "completed" and not self._in_inventory(at):
            return None
        if state in _FINAL:
            return at.next(just_declined=True, may_delete=False, deletion=None)
        return at.later(deletion=id, may_delete=False)


def _after_decline(at: _Position) -> Pending | Failed:
    if at.declines == len(_PAUSES_AFTER_DECLINES_S):
        return Failed(f"it declined {at.declines + 1} orders to delete what {at.order} added")
    again = _Position(at.order, at.service, declines=at.declines + 1)
    return Pending(_PAUSES_AFTER_DECLINES_S[at.declines], again.text())


def _placed(response: Response) -> tuple[str, dict[str, Any]]:
    document = next(iter(wire.objects(wire.parsed(response))), {})
    if id := wire.id_of(document.get("id")) or wire.located_id(response):
        return id, document
    raise CallError("the answer has no order id")


def _is_gone(addition: dict[str, Any] | None) -> bool:
    if addition is None:
        return True
    return (
        orders.state_of(addition) in _NOTHING_MADE or orders.service_state(addition) == "terminated"
    )


def _cause(response: Response) -> str:
    return wire.text_of(wire.parsed(response), "reason", "message")
