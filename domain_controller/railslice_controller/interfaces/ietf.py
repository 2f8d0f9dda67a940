"""The IETF network slice service over RESTCONF.

Only what a reservation needs is checked. A real server validates against the whole YANG module.
"""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field
from starlette.requests import Request
from starlette.responses import Response

from railslice_controller.interfaces.base import (
    Interface,
    RequestError,
    Standing,
    Ticket,
    checked,
    no_route,
    read_json,
)

_MODULE = "ietf-network-slice-service"
SERVICES = f"/data/{_MODULE}:network-slice-services"
ONE = f"{SERVICES}/slice-service="
_UNITS = {
    "one-way-delay-maximum": {"milliseconds": 1.0, "microseconds": 1e-3, "nanoseconds": 1e-6},
    "one-way-bandwidth": {"bps": 1e-6, "Kbps": 1e-3, "Mbps": 1.0, "Gbps": 1e3},
}
_TAGS = {401: "access-denied", 405: "operation-not-supported", 429: "in-use", 503: "in-use"}
_STATUSES: dict[Standing, tuple[str, str]] = {
    "pending": ("ietf-ac-common:awaiting-processing", "ietf-vpn-common:op-down"),
    "refused": ("ietf-ac-common:rejected", "ietf-vpn-common:op-down"),
    "held": ("ietf-vpn-common:admin-up", "ietf-vpn-common:op-up"),
    "gone": ("ietf-vpn-common:admin-up", "ietf-vpn-common:op-down"),
}


class _Node(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: name.replace("_", "-"))


class _Bound(_Node):
    metric_type: str
    metric_unit: str
    bound: str = Field("0", pattern=r"^[0-9]{1,20}$")


class _Slos(_Node):
    metric_bound: list[_Bound] = []


class _Policy(_Node):
    slo_policy: _Slos = _Slos()


class _Construct(_Node):
    p2p_sender_sdp: str
    p2p_receiver_sdp: str
    service_slo_sle_policy: _Policy = _Policy()


class _Group(_Node):
    connectivity_construct: list[_Construct] = Field(min_length=1)


class _Groups(_Node):
    connection_group: list[_Group] = Field(min_length=1)


class _Sdps(_Node):
    sdp: list[dict[str, Any]] = Field(min_length=2)


class _Service(_Node):
    id: Annotated[str, Field(min_length=1, max_length=200)]
    description: str = ""
    sdps: _Sdps
    connection_groups: _Groups

    def bounds(self) -> tuple[float | None, float | None]:
        """In ms and Mbit/s."""
        delay_ms, throughput_mbps = map(self._bound, _UNITS)
        return delay_ms, throughput_mbps

    def _bound(self, metric: str) -> float | None:
        """Read from the first connection alone. None is unbounded."""
        construct = self.connection_groups.connection_group[0].connectivity_construct[0]
        ends = [sdp.get("id") for sdp in self.sdps.sdp]
        if construct.p2p_sender_sdp not in ends or construct.p2p_receiver_sdp not in ends:
            raise RequestError(400, "a connection names an sdp that is not there")
        for each in construct.service_slo_sle_policy.slo_policy.metric_bound:
            if each.metric_type.rpartition(":")[2] == metric:
                if each.metric_unit not in _UNITS[metric]:
                    raise RequestError(400, f"{metric} takes {', '.join(_UNITS[metric])}")
                return int(each.bound) * _UNITS[metric][each.metric_unit] or None
        return None


async def read_service(request: Request, member: str) -> tuple[_Service, dict[str, Any]]:
    entries = (await read_json(request)).get(member)
    if not isinstance(entries, list) or len(entries) != 1:
        raise RequestError(400, f"the body needs {member}, with one entry")
    return checked(_Service, entries[0]), entries[0]


class Restconf(Interface[Ticket]):
    """A slice is stored first, and its status then tells whether it was admitted."""

    media_type = "application/yang-data+json"

    async def handle(self, request: Request, path: str) -> Response:
        id = path.removeprefix(ONE) if path.startswith(ONE) else None
        ticket = self.records.get(id or "")
        listed = [] if self._provisioning.warming_up else list(self.records.values())
        quirky = self._provider.behaviour.data_missing
        match request.method, path == SERVICES, id:
            case "GET", True, _ if listed or not quirky:
                container = {"slice-service": list(map(self._view, listed))} if listed else {}
                return self.answer({f"{_MODULE}:network-slice-services": container})
            case ("POST", True, _) | ("PUT", _, str()):
                return await self._write(request, id)
            case "GET", _, str() if ticket:
                return self.answer({f"{_MODULE}:slice-service": [self._view(ticket)]})
            case "DELETE", _, str() if ticket:
                if not self.can_release(ticket):
                    raise RequestError(409, "this slice cannot be deleted at present", "in-use")
                self.release(self.records.pop(id))
                return Response(status_code=204)
            case ("GET", True, _) | ("GET" | "DELETE", _, str()):
                if quirky:
                    raise RequestError(409, "there is no such data", "data-missing")
                raise RequestError(404, "there is no such slice")
        raise no_route(request, path == SERVICES or id is not None)

    def error_body(self, error: RequestError) -> Any:
        tag = error.code or _TAGS.get(error.status, "invalid-value")
        entry = {"error-type": "application", "error-tag": tag, "error-message": error.detail}
        return {"ietf-restconf:errors": {"error": [entry]}}

    async def _write(self, request: Request, id: str | None) -> Response:
        if not request.headers.get("Content-Type", "").startswith(self.media_type):
            raise RequestError(415, f"send {self.media_type}")
        service, document = await read_service(request, f"{_MODULE}:slice-service")
        if id not in (None, service.id):
            raise RequestError(400, "the id in the body is not the one in the path")
        if "test-only" in document:
            raise RequestError(501, "feasibility checks are not simulated", _TAGS[405])
        earlier = self.records.get(service.id)
        if earlier and id is None:
            raise RequestError(409, "this slice exists already", "resource-denied")
        # The same slice again changes nothing. Another under the same id takes its place.
        if not (earlier and earlier.document == document):
            claim = self.claim(service.id, service.description, *service.bounds())
            if earlier:
                self.release(earlier)
            self.begin(service.id, Ticket(*claim, document))
        return Response(status_code=204 if earlier else 201)

    def _view(self, ticket: Ticket) -> dict[str, Any]:
        admin, oper = _STATUSES[self.standing(ticket)]
        status = {"admin-status": {"status": admin}, "oper-status": {"status": oper}}
        return ticket.document | {"status": status}
