"""TeraFlowSDN's dialect of the slice service.

Its slice is `ACTIVE` also where no path was found, so only the service behind it is believed, which
its own API shows. A POST is synchronous, and changes a slice that exists in place. It answers 500
to bad input, to a fault and to an unknown service alike, so only a listing proves absence.

Deleting a slice removes the subinterfaces of all ports on its path, whoever else uses them. The
lifecycle keeps slices off each other's end ports. It cannot know the links between, so a release
ends by posting again each slice that it has cut off.
"""

from collections.abc import Iterable
from typing import Any, Literal

import msgspec
import orjson
from msgspec.structs import replace

from railslice.ids import SLICE_ID, as_uuid, from_uuid
from railslice.providers.drivers import wire
from railslice.providers.drivers.base import Accepted, Failed, Order, Page, Pending, Refused, Reply
from railslice.providers.drivers.ietf import model, routers
from railslice.providers.drivers.ietf.restconf import SERVICES
from railslice.providers.endpoint import Endpoint
from railslice.providers.http import CallError

_API = "/../tfs-api"
_CONTEXT = f"{_API}/context/admin"
# What it needs of each SDP, and the setting that gives it.
_NEEDED = {
    "node-id": "node-id",
    "sdp-ip-address": "address",
    "attachment-circuits": "port",
    "service-match-criteria": "vlan",
}
_UNCLEAR = "it answered 500, which may be a refusal, bad input or a fault"


class _Position(msgspec.Struct, frozen=True, omit_defaults=True):
    """A reservation's `remote_id`: the bare UUID of its slice, or JSON between two calls."""

    uuid: str
    step: Literal[
        "", "failed", "unclear", "unread", "deleted", "orphaned", "gone", "read", "post"
    ] = ""
    # For a release: the neighbours that it has seen to, and the slice of the last of them.
    neighbours: tuple[str, ...] = ()
    document: dict[str, Any] | None = None

    @classmethod
    def of(cls, order: Order) -> "_Position":
        if (id := order.remote_id or "").startswith("{"):
            return msgspec.json.decode(id, type=cls)
        if SLICE_ID.fullmatch(id):
            return cls(id)
        return cls(as_uuid(order.reservation_id), "failed" if id else "")

    def next(self, step: str, **changes: Any) -> Pending:
        return Pending(0, msgspec.json.encode(replace(self, step=step, **changes)).decode())


def lacking(site: model.Site) -> str | None:
    """Say what TeraFlowSDN would miss, as its own answer would be a bare 500."""
    for sdp in site.sdps:
        written = sdp.written(vlan_as_value=True)
        if missing := [setting for node, setting in _NEEDED.items() if node not in written]:
            return f"for TeraFlowSDN, the sdp {sdp.id} needs {', '.join(missing)}"
    return None


def ends_of(site: model.Site) -> list[tuple[str, str]]:
    """The router and the port of each end."""
    sdps = (sdp.written(vlan_as_value=True) for sdp in site.sdps)
    circuit = "attachment-circuits", "attachment-circuit", "ac-tp-id"
    return [(str(sdp["node-id"]), routers.text_at(sdp, *circuit)) for sdp in sdps]


class TeraFlow:
    def __init__(self, endpoint: Endpoint, failure_is_refusal: bool) -> None:
        self._endpoint = endpoint
        self._failure_is_refusal = failure_is_refusal

    async def reserve(self, order: Order, previous: Order | None = None) -> Reply:
        uuid = _Position.of(previous).uuid if previous else as_uuid(order.reservation_id)
        if await self._post(model.slice_service(uuid, order, vlan_as_value=True)):
            return Pending(0, uuid)
        return _Position(uuid).next("failed")

    async def poll(self, order: Order) -> Reply:
        at = _Position.of(order)
        if at.step == "failed":
            cause = order.site_settings and await self.missing_port([order.site_settings])
            return Failed(cause, True, at.uuid) if cause else at.next("unclear")
        if at.step == "unread":
            if await self._has_service(at.uuid):
                return Pending(remote_id=at.uuid)
            return Failed("it has no service for the slice", True, at.uuid)
        if (service := await self._service(at.uuid)) is None:
            return Failed(_UNCLEAR, True, at.uuid) if at.step else at.next("unread")
        if _reservation_of(service) == order.reservation_id:
            if _status(service) == "ACTIVE":
                return Accepted(at.uuid)
            if _status(service) == "PLANNED" and not at.step:
                return Refused("it found no path within this delay", True, at.uuid)
            if at.step and self._failure_is_refusal:
                return Refused("it could not set the slice up", True, at.uuid)
        return Failed(_UNCLEAR if at.step else "its service is not active", True, at.uuid)

    async def release(self, order: Order) -> Pending | None:
        match (at := _Position.of(order)).step:
            case "deleted":
                # The slice of a set-up that failed does not know its service.
                return at.next("orphaned" if await self._has_service(at.uuid) else "gone")
            case "orphaned":
                await self._endpoint.call("DELETE", f"{_CONTEXT}/service/{at.uuid}", (200, 204))
                return at.next("gone")
            case "gone":
                waiting = routers.cut_off(await self._read(_API, "devices")).difference(
                    at.neighbours
                )
                # Each POST leaves a connection on record, so take the one that has had the fewest.
                return (
                    at.next("read", neighbours=(*at.neighbours, max(waiting))) if waiting else None
                )
            case "read":
                service = await self._service(at.neighbours[-1]) or {}
                is_ours = model.labelled(document := _slice_of(service))
                if is_ours and _status(service) == "ACTIVE":
                    return at.next("post", document=document)
                return at.next("gone")
            case "post":
                # If this fails, the next audit finds the neighbour down.
                await self._post(at.document)
                return at.next("gone", document=None)
        await self._delete_slice(at.uuid)
        return at.next("deleted")

    async def probe(self, unused_id: str) -> None:
        await self._delete_slice(as_uuid(unused_id))

    async def list(self, cursor: str | None) -> Page:
        """The services, and then the routers. The cursor has the reservation of each service."""
        if cursor:
            ids, cut_off = orjson.loads(cursor), routers.cut_off(await self._read(_API, "devices"))
            return Page([], list, down=[ids[uuid] for uuid in cut_off if uuid in ids])
        held = {_reservation_of(x): x for x in await self._read(_CONTEXT, "services")}
        active = {_uuid(x): id for id, x in held.items() if _status(x) == "ACTIVE"}
        return Page(
            list(held),
            lambda: [model.listed(id, _slice_of(x), _uuid(x)) for id, x in held.items()],
            orjson.dumps(active).decode() if active else None,
            down=held.keys() - active.values(),
        )

    async def missing_port(self, sites: Iterable[model.Site]) -> str | None:
        ends = (end for site in sites for end in ends_of(site))
        return routers.missing_port(await self._read(_API, "devices"), ends)

    async def _post(self, service: dict[str, Any] | None) -> bool:
        body = {"slice-service": [service]}
        response = await self._endpoint.call("POST", f"{SERVICES}/", (200, 201, 500), json=body)
        if response.status < 300:
            # After a garbled answer, a set-up that failed would pass for a refusal.
            response.json()
        return response.status < 300

    async def _delete_slice(self, uuid: str) -> None:
        await self._endpoint.call("DELETE", f"{SERVICES}/slice-service={uuid}", (200, 204))

    async def _service(self, uuid: str) -> dict[str, Any] | None:
        """None stands for an unknown service as well as for a fault."""
        response = await self._endpoint.call(
            "GET", f"{_CONTEXT}/service/{uuid}", (200, 500), most_bytes=wire.MAX_DOCUMENT_BYTES
        )
        return response.json() if response.status == 200 else None

    async def _has_service(self, uuid: str) -> bool:
        ids = await self._read(_CONTEXT, "service_ids")
        return any(routers.text_at(each, "service_uuid", "uuid") == uuid for each in ids)

    async def _read(self, root: str, name: str) -> routers.Objects:
        response = await self._endpoint.call(
            "GET", f"{root}/{name}", (200,), most_bytes=wire.MAX_LISTING_BYTES
        )
        if not isinstance(items := response.json().get(name), list):
            raise CallError(f"TeraFlowSDN's /tfs-api, beside the provider's URL, lists no {name}")
        return wire.objects(items)


def _uuid(service: dict[str, Any]) -> str:
    return routers.text_at(service, "service_id", "service_uuid", "uuid")


def _status(service: dict[str, Any]) -> str:
    status = routers.text_at(service, "service_status", "service_status")
    return status.removeprefix("SERVICESTATUS_")


def _slice_of(service: dict[str, Any]) -> dict[str, Any]:
    """A service keeps the slice as it was last posted."""
    posted = routers.value_of(routers.rules_of(service, "service_config"), "running_ietf_slice")
    return next(iter(model.services_in(posted)), {})


def _reservation_of(service: dict[str, Any]) -> str:
    """After a change in place, the UUID is still that of the first reservation."""
    return model.labelled(_slice_of(service)) or from_uuid(_uuid(service))
