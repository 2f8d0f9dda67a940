"""Writing and reading a `slice-service` of the YANG module, as JSON (RFC 7951)."""

import re
from collections.abc import Iterator, Mapping
from ipaddress import ip_address
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from railslice.providers.drivers import wire
from railslice.providers.drivers.amounts import delay_in, throughput_in
from railslice.providers.drivers.base import Listed, Order, Settings
from railslice_proto import limits

MODULE = "ietf-network-slice-service"
_GROUP = "g"
_DELAY, _BANDWIDTH = "one-way-delay-maximum", "one-way-bandwidth"
_IN_MS = {"seconds": 1e3, "milliseconds": 1.0, "microseconds": 1e-3, "nanoseconds": 1e-6}
_IN_MBPS = {"bps": 1e-6, "kbps": 1e-3, "mbps": 1.0, "gbps": 1e3}
_DESCRIPTION = re.compile(r"Railslice (?P<slice>\S+)/(?P<id>\S+)( at (?P<site>\S+))?")

_Name = Annotated[str, Field(min_length=1, max_length=200)]


class Sdp(Settings):
    """An end of the connection. Any other node of the module's `sdp` is passed on as written."""

    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)

    id: _Name
    # Short for an attachment circuit, an `sdp-ip-address` and a match criterion.
    port: _Name | None = None
    address: Annotated[str, AfterValidator(lambda text: str(ip_address(text)))] | None = None
    vlan: int | None = Field(None, ge=0, le=4095)

    def written(self, vlan_as_value: bool) -> dict[str, Any]:
        """Revisions before February 2025 have a VLAN as a string, under `value`."""
        sdp: dict[str, Any] = {"id": self.id}
        if self.address:
            sdp["sdp-ip-address"] = [self.address]
        if self.port:
            circuit = {"id": "0", "ac-tp-id": self.port}
            sdp["attachment-circuits"] = {"attachment-circuit": [circuit]}
        if self.vlan is not None:
            vlan = {"value": [str(self.vlan)]} if vlan_as_value else {"vlan": [self.vlan]}
            criterion = {
                "index": 1,
                "match-type": [{"type": f"{MODULE}:vlan", **vlan}],
                "target-connection-group-id": _GROUP,
            }
            sdp["service-match-criteria"] = {"match-criterion": [criterion]}
        return sdp | (self.model_extra or {})


class Site(Settings):
    # The sender, then the receiver.
    sdps: list[Sdp] = Field(min_length=2, max_length=2)

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.sdps[0].id == self.sdps[1].id:
            raise ValueError("the two sdps need different ids")
        return self


def slice_service(id: str, order: Order, vlan_as_value: bool = False) -> dict[str, Any]:
    sender, receiver = order.site_settings.sdps
    bounds = [_bound(_DELAY, "microseconds", delay_in("us", order.delay_ms))]
    if order.throughput_mbps:
        bounds.append(_bound(_BANDWIDTH, "Kbps", throughput_in("kbps", order.throughput_mbps)))
    construct = {
        "id": "1",
        "p2p-sender-sdp": sender.id,
        "p2p-receiver-sdp": receiver.id,
        "service-slo-sle-policy": {"slo-policy": {"metric-bound": bounds}},
    }
    group = {
        "id": _GROUP,
        "connectivity-type": f"{MODULE}:point-to-point",
        "connectivity-construct": [construct],
    }
    return {
        "id": id,
        # A recovery reads the slice and the site back from this.
        "description": f"Railslice {wire.label(order)}" + f" at {order.site}" * bool(order.site),
        "sdps": {"sdp": [sender.written(vlan_as_value), receiver.written(vlan_as_value)]},
        "connection-groups": {"connection-group": [group]},
    }


def _bound(metric: str, unit: str, amount: object) -> dict[str, str]:
    # A 64-bit integer is a string in JSON.
    return {"metric-type": f"{MODULE}:{metric}", "metric-unit": unit, "bound": str(amount)}


def bare(name: Any) -> str:
    """A member's or an identity's name, without its module."""
    return name.rpartition(":")[2] if isinstance(name, str) else ""


def descend(node: Any, *path: str) -> Iterator[dict[str, Any]]:
    """Yield each container or list entry at `path`, with or without module prefixes."""
    for each in wire.objects(node):
        if not path:
            yield each
            continue
        for name, value in each.items():
            if bare(name) == path[0]:
                yield from descend(value, *path[1:])


def leaf(node: dict[str, Any], name: str) -> Any:
    return node.get(name, node.get(f"{MODULE}:{name}"))


def services_in(document: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        *descend(document, "network-slice-services", "slice-service"),
        *descend(document, "slice-service"),
    ]


def _constructs(service: dict[str, Any]) -> Iterator[dict[str, Any]]:
    return descend(service, "connection-groups", "connection-group", "connectivity-construct")


def statuses(service: dict[str, Any]) -> set[str]:
    """The administrative and operational statuses of a service and of its connections."""
    return {
        bare(leaf(status, "status"))
        for holder in descend([service, *_constructs(service)], "status")
        for kind in ("admin-status", "oper-status")
        for status in descend(holder, kind)
    }


def labelled(service: dict[str, Any]) -> str | None:
    """The reservation that its description names, if Railslice wrote it."""
    named = _DESCRIPTION.fullmatch(str(leaf(service, "description")))
    return named["id"] if named else None


def listed(reservation_id: str, service: dict[str, Any], remote_id: str | None = None) -> Listed:
    named = _DESCRIPTION.fullmatch(str(leaf(service, "description")))
    return Listed(
        reservation_id,
        named["slice"][:200] if named else None,
        _amount(service, _DELAY, _IN_MS, limits.MAX_DELAY_MS),
        _amount(service, _BANDWIDTH, _IN_MBPS, limits.MAX_THROUGHPUT_MBPS),
        named["site"] if named else None,
        remote_id,
    )


def _amount(
    service: dict[str, Any], metric: str, units: Mapping[str, float], most: float
) -> float | None:
    path = "service-slo-sle-policy", "slo-policy", "metric-bound"
    for bound in descend(list(_constructs(service)), *path):
        digits, unit = str(leaf(bound, "bound")), str(leaf(bound, "metric-unit")).lower()
        if bare(leaf(bound, "metric-type")) == metric and digits.isdecimal() and unit in units:
            amount = round(float(digits) * units[unit], 9)
            return amount if 0 < amount <= most else None
    return None
