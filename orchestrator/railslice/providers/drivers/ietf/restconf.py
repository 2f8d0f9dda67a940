"""The slice service at a RESTCONF server (RFC 8040).

A slice is written with PUT. That can be repeated, and its `resource-denied` can only mean a
shortage, whereas a POST also gets that tag when the id exists. Stored does not mean admitted, so
each PUT is followed by a GET of the status.
"""

from typing import Any

from railslice.providers.drivers import wire
from railslice.providers.drivers.base import (
    Accepted,
    Failed,
    Order,
    Page,
    Pending,
    Refused,
    Reply,
)
from railslice.providers.drivers.ietf import model
from railslice.providers.endpoint import Endpoint
from railslice.providers.http import CallError, ControllerBusyError, Response, StatusError

SERVICES = f"/data/{model.MODULE}:network-slice-services"
_MEDIA_TYPE = "application/yang-data+json"
_LOCKED = {"in-use", "lock-denied"}
_LOCK_PAUSE_S = 1.0
_SWITCHED_OFF = {"admin-down", "admin-prohibited"}
_DOWN = {"rejected", "op-down", *_SWITCHED_OFF}
_NOT_YET = {
    "awaiting-validation",
    "awaiting-processing",
    "admin-pre-deployment",
    "admin-testing",
    "op-down",
    "op-testing",
    "op-unknown",
}
_TERAFLOW = 'it answers as TeraFlowSDN does, which needs "dialect": "teraflow" in options'


class Restconf:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    async def reserve(self, order: Order) -> Reply:
        id = order.reservation_id
        body = {f"{model.MODULE}:slice-service": [model.slice_service(id, order)]}
        response = await self._call(
            "PUT", id, (200, 201, 202, 204, 400, 405, 409, 412, 422, 500), body
        )
        if response.status < 300:
            # The remote id records that the server has stored it.
            return Pending(0, remote_id=id)
        tags, cause = _errors(response)
        if "resource-denied" in tags:
            return Refused(cause or None, leftover=response.status == 500)
        if tags & _LOCKED:
            raise ControllerBusyError(_LOCK_PAUSE_S)
        if response.status == 500 or (response.status == 412 and "operation-failed" in tags):
            raise StatusError(response.status)
        if response.status == 405 and not tags:
            return Failed(f"it takes no PUT (405); perhaps {_TERAFLOW}")
        return wire.bad_request(response, ": ".join(filter(None, [*sorted(tags), cause])))

    async def poll(self, order: Order) -> Reply:
        if (response := await self._get(order.reservation_id)) is None:
            return Failed("it stored the slice, and then lost it", leftover=True)
        if not (services := model.services_in(document := response.json())):
            if model.leaf(document, "id") != order.reservation_id:
                raise CallError("the answer has no slice-service")
            services = [document]
        statuses = model.statuses(services[0])
        if "rejected" in statuses:
            return Refused("its status is rejected", leftover=True)
        if off := statuses & _SWITCHED_OFF:
            return Failed(f"its status is {min(off)}", leftover=True)
        return Pending(response.retry_after_s()) if statuses & _NOT_YET else Accepted()

    async def release(self, order: Order) -> Pending | None:
        response = await self._call("DELETE", order.reservation_id, (200, 202, 204, 404, 409))
        if response.status == 202 and (pause_s := response.retry_after_s()):
            return Pending(pause_s)
        _check_conflict(response)
        return None

    async def probe(self, unused_id: str) -> None:
        await self._get(unused_id)

    async def list(self, cursor: str | None) -> Page:
        # No ETag is used: RESTCONF's stands for the configuration, and not for the statuses.
        response = await self._get(None)
        document = response.json() if response else {}
        if document and not {"network-slice-services", "slice-service"} & {
            *map(model.bare, document)
        }:
            # An answer that is about something else must not pass for an empty listing.
            raise CallError("the listing has no network-slice-services")
        held = {str(model.leaf(each, "id")): each for each in model.services_in(document)}
        return Page(
            list(held),
            lambda: [model.listed(*each) for each in held.items()],
            down=[id for id, service in held.items() if model.statuses(service) & _DOWN],
        )

    async def _get(self, id: str | None) -> Response | None:
        """Return None if the server says that there is nothing."""
        response = await self._call("GET", id, (200, 204, 404, 409, 500))
        if response.status == 500:
            is_teraflow = wire.text_of(wire.parsed(response), "error").startswith("Slice(")
            raise CallError(_TERAFLOW) if is_teraflow else StatusError(500)
        _check_conflict(response)
        return response if response.status == 200 else None

    async def _call(
        self, method: str, id: str | None, expected: tuple[int, ...], body: Any = None
    ) -> Response:
        return await self._endpoint.call(
            method,
            f"{SERVICES}/slice-service={id}" if id else SERVICES,
            expected,
            json=body,
            headers={"Accept": _MEDIA_TYPE} | ({"Content-Type": _MEDIA_TYPE} if body else {}),
            most_bytes=wire.MAX_DOCUMENT_BYTES if id else wire.MAX_LISTING_BYTES,
        )


def _check_conflict(response: Response) -> None:
    """Some servers pass on NETCONF's error for what is not there. Any other 409 is a fault."""
    if response.status == 409 and "data-missing" not in _errors(response)[0]:
        raise StatusError(409)


def _errors(response: Response) -> tuple[set[str], str]:
    errors = list(model.descend(wire.parsed(response), "errors", "error"))
    messages = filter(None, (wire.text_of(error, "error-message") for error in errors))
    return {model.bare(error.get("error-tag")) for error in errors}, "; ".join(messages)
