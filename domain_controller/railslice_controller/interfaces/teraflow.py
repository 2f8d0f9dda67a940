"""The slice service as TeraFlowSDN serves it, with the parts of its own API that show the truth.

A slice is `ACTIVE` once its POST is over, whether or not it has a path. Only its service tells. All
slices on a port, also on the link between two routers, share one subinterface, and deleting any of
them removes it. Whatever goes wrong is a 500.
"""

from dataclasses import dataclass, field
from typing import Any

import orjson
from starlette.requests import Request
from starlette.responses import Response

from railslice_controller.interfaces.base import (
    Interface,
    RequestError,
    Ticket,
    no_route,
    until_decided,
)
from railslice_controller.interfaces.ietf import ONE, SERVICES, read_service
from railslice_controller.provider import DELETED, Provider
from railslice_controller.provisioning import Provisioning

_API = "/../tfs-api"
_CONTEXT = f"{_API}/context/admin"
_ROUTERS = [f"R{number}" for number in range(1, 10)]
_PORTS = [f"eth{number}" for number in range(1, 25)]
_NEEDED = {"node-id", "sdp-ip-address", "attachment-circuits", "service-match-criteria"}
_FAULT = "Internal Server Error"

_Port = tuple[str, str]


@dataclass(slots=True)
class _Service(Ticket):
    """`key` is the reservation that carries it. One whose change had no path keeps the old one."""

    ports: set[_Port] = field(default_factory=set)
    planned: bool = False
    # Its set-up failed, so its slice does not know of it.
    orphaned: bool = False


class TeraFlow(Interface[_Service]):
    """Has the routers R1 to R9, each with a link to every other and the ports eth1 to eth24."""

    def __init__(self, provider: Provider, provisioning: Provisioning) -> None:
        super().__init__(provider, provisioning)
        self._slices: dict[str, dict[str, Any]] = {}
        self._subinterfaces: set[_Port] = set()
        provisioning.on_restart += self._slices.clear, self._subinterfaces.clear

    async def handle(self, request: Request, path: str) -> Response:
        try:
            if response := await self._route(request, path):
                return response
        except RequestError as error:
            raise RequestError(500, error.detail) from None
        raise no_route(request, path.startswith((f"{SERVICES}/", _CONTEXT)))

    def error_body(self, error: RequestError) -> Any:
        return {"error" if error.detail.startswith("Slice(") else "message": error.detail}

    async def _route(self, request: Request, path: str) -> Response | None:
        route, _, id = path.rpartition("=" if path.startswith(ONE) else "/")
        listed = {} if self._provisioning.warming_up else self.records
        match request.method, route.removeprefix(_CONTEXT), id:
            case "POST", _, "" if route == SERVICES:
                return await self._create(request)
            case "GET", _, "" if route == SERVICES:
                documents = list(self._slices.values())
                return self.answer({"network-slice-services": {"slice-service": documents}})
            case "GET", _, _ if path.startswith(ONE):
                return self._show_slice(id)
            case "DELETE", _, _ if path.startswith(ONE):
                if id in self._slices and id in self.records and not self.records[id].orphaned:
                    self._delete_service(id)
                return self.answer({}) if self._slices.pop(id, None) else Response(status_code=204)
            case "GET", "", "services":
                return self.answer({"services": list(map(self._view, listed))})
            case "GET", "", "service_ids":
                return self.answer({"service_ids": [{"service_uuid": {"uuid": x}} for x in listed]})
            case "GET" | "DELETE", "/service", _ if id not in self.records:
                raise RequestError(500, _FAULT)
            case "GET", "/service", _:
                return self.answer(self._view(id))
            case "DELETE", "/service", _:
                self._delete_service(id)
                return self.answer({})
            case "GET", _, "devices" if route == _API:
                return self.answer({"devices": list(map(self._device, _ROUTERS))})
        return None

    async def _create(self, request: Request) -> Response:
        asked, document = await read_service(request, "slice-service")
        ports, earlier = _ports_of(asked.sdps.sdp), self.records.get(asked.id)
        key, terms = self.claim(asked.id, asked.description, *asked.bounds())
        carried = earlier is not None and self.standing(earlier) == "held"
        if earlier and carried and earlier.document == document and not earlier.planned:
            service = earlier
        else:
            terms.replaces = earlier.key if earlier else None
            service = _Service(key, terms, document, ports=ports)
        self._slices[asked.id] = document
        if self._provider.behaviour.failing_set_up:
            failed = _Service(key, terms, document, DELETED, planned=True, orphaned=True)
            self.records.setdefault(asked.id, failed)
            raise RequestError(500, _FAULT)
        self.begin(asked.id, service)
        if await until_decided(self, service, request) == "held":
            self._subinterfaces |= ports
            if earlier and earlier is not service:
                self._provisioning.fail(earlier.key, "released")
        else:
            service.planned = True
            if earlier and carried:
                service.key, service.decision = earlier.key, earlier.decision
        return self.answer({}, 201)

    def _delete_service(self, id: str) -> None:
        service = self.records[id]
        if not self.can_release(service):
            raise RequestError(500, _FAULT)
        if self._is_configured(service):
            self._subinterfaces -= service.ports
        self.release(self.records.pop(id))

    def _is_configured(self, service: _Service) -> bool:
        return self.standing(service) == "held"

    def _show_slice(self, id: str) -> Response:
        if id not in self._slices:
            raise RequestError(500, f"Slice({id}) not found in database")
        service = self.records.get(id)
        active = not (service and (service.orphaned or self.standing(service) == "pending"))
        status = f"SLICESTATUS_{'ACTIVE' if active else 'PLANNED'}"
        view = {"slice_id": {"slice_uuid": {"uuid": id}}, "slice_status": {"slice_status": status}}
        return self.answer(view, 200 if active else 504)

    def _view(self, id: str) -> dict[str, Any]:
        service = self.records[id]
        standing = "pending" if service.planned else self.standing(service)
        status = {"held": "ACTIVE", "gone": "PENDING_REMOVAL"}.get(standing, "PLANNED")
        document = {"network-slice-services": {"slice-service": [service.document]}}
        return {
            "service_id": {"service_uuid": {"uuid": id}},
            "service_status": {"service_status": f"SERVICESTATUS_{status}"},
            "service_config": _config({"running_ietf_slice": document}),
        }

    def _device(self, name: str) -> dict[str, Any]:
        rules: dict[str, Any] = {
            f"/interface[{port}]/subinterface[0]": {"name": port}
            for router, port in self._subinterfaces
            if router == name
        }
        for id, service in self.records.items():
            for router, port in service.ports if self._is_configured(service) else ():
                if router == name:
                    instance = f"/network_instance[{id[-12:]}-NetInst]"
                    rules[instance] = {"description": f"{id}-NetIf"}
                    rules[f"{instance}/interface[{port}.1]"] = {"interface": port}
        ports = [{"name": port} for port in _PORTS]
        return {"name": name, "device_endpoints": ports, "device_config": _config(rules)}


def _ports_of(sdps: list[dict[str, Any]]) -> set[_Port]:
    """The two ends, and both sides of the link between them."""
    try:
        a, z = (
            (sdp["node-id"], sdp["attachment-circuits"]["attachment-circuit"][0]["ac-tp-id"])
            for sdp in sdps
            if sdp.keys() >= _NEEDED
        )
    except (ValueError, LookupError, TypeError):
        raise RequestError(500, _FAULT) from None
    if any(router not in _ROUTERS or port not in _PORTS for router, port in (a, z)):
        raise RequestError(500, _FAULT)
    return {a, z, (a[0], f"to-{z[0]}"), (z[0], f"to-{a[0]}")}


def _config(values: dict[str, Any]) -> dict[str, Any]:
    rules = (
        {"resource_key": key, "resource_value": orjson.dumps(value).decode()}
        for key, value in values.items()
    )
    return {"config_rules": [{"custom": rule} for rule in rules]}
