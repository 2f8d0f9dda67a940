"""Reading TeraFlowSDN's own API: its configuration rules, and what its routers have."""

import re
from collections.abc import Iterable
from typing import Any

import orjson

from railslice.providers.drivers import wire
from railslice.providers.drivers.ietf.model import descend

Objects = list[dict[str, Any]]

_ATTACHMENT = re.compile(r"(?P<instance>/network_instance\[[^]]+])/interface\[(?P<name>[^]]+)]")
_SUBINTERFACE = re.compile(r"/interface\[(?P<name>[^]]+)]/subinterface\[\d+]")
_INSTANCE = re.compile(r"(?P<service>[0-9a-f-]{36})-NetIf")


def text_at(node: Any, *path: str) -> str:
    return next((wire.text_of(each, path[-1]) for each in descend(node, *path[:-1])), "")


def rules_of(holder: dict[str, Any], config: str) -> dict[str, str]:
    rules = descend(holder, config, "config_rules", "custom")
    return {wire.text_of(x, "resource_key"): wire.text_of(x, "resource_value") for x in rules}


def value_of(rules: dict[str, str], key: str) -> dict[str, Any]:
    try:
        return next(iter(wire.objects(orjson.loads(rules.get(key, "")))), {})
    except orjson.JSONDecodeError:
        return {}


def cut_off(routers: Objects) -> set[str]:
    """The services that are attached to a subinterface which is no longer there."""
    services = set()
    for rules in (rules_of(router, "device_config") for router in routers):
        there = {found["name"] for found in map(_SUBINTERFACE.fullmatch, rules) if found}
        for attached in filter(None, map(_ATTACHMENT.fullmatch, rules)):
            if there.isdisjoint((attached["name"], attached["name"].rpartition(".")[0])):
                description = wire.text_of(value_of(rules, attached["instance"]), "description")
                if named := _INSTANCE.fullmatch(description):
                    services.add(named["service"])
    return services


def missing_port(routers: Objects, ends: Iterable[tuple[str, str]]) -> str | None:
    """Routers and ports may be named by their names or by their UUIDs."""
    ports = {
        name: {
            port_name
            for port in descend(router, "device_endpoints")
            for port_name in (
                port.get("name"),
                text_at(port, "endpoint_id", "endpoint_uuid", "uuid"),
            )
        }
        for router in routers
        for name in (router.get("name"), text_at(router, "device_id", "device_uuid", "uuid"))
    }
    for router, port in ends:
        if router not in ports:
            return f"the site's settings name the router {router}, which TeraFlowSDN does not have"
        if port not in ports[router]:
            return f"the site's settings name the port {port}, which {router} does not have"
    return None
