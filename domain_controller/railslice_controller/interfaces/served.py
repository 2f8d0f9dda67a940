"""Where each interface is served, and how an orchestrator registers it."""

from collections.abc import Callable
from itertools import cycle
from posixpath import normpath
from typing import Any, NamedTuple

from railslice_controller.interfaces import camara, ietf, teraflow, tmf641
from railslice_controller.interfaces.base import Interface
from railslice_controller.world import Scenario, World


class Served(NamedTuple):
    # What follows the provider's own URL.
    root: str
    server: type[Interface[Any]]
    driver: str
    options: dict[str, Any]
    # Another API of the same controller, as a path from the root.
    sibling: str | None = None

    def registration(self, provider_url: str) -> dict[str, Any]:
        return {"url": provider_url + self.root, "driver": self.driver, "options": self.options}


_AREA = {"areaType": "CIRCLE", "center": {"latitude": 52.35, "longitude": 4.95}, "radius": 500}
_EVERYWHERE = {"site_defaults": {"serviceArea": _AREA}}
_ROUTERS = [
    {"id": "a", "node-id": "R1", "address": "192.0.2.1", "port": "eth1", "vlan": 101},
    {"id": "z", "node-id": "R2", "address": "198.51.100.1", "port": "eth1", "vlan": 101},
]
_BOOKING, _ORDERING = "/network-slice-booking", "/tmf-api/serviceOrdering/v4"

SERVED = {
    "ietf-slice": Served(
        "/restconf", ietf.Restconf, "ietf-slice", {"site_defaults": {"sdps": _ROUTERS}}
    ),
    "teraflow": Served(
        "/teraflow/restconf",
        teraflow.TeraFlow,
        "ietf-slice",
        {"dialect": "teraflow", "site_defaults": {"sdps": _ROUTERS}},
        "/../tfs-api",
    ),
    "camara-0.1": Served(f"{_BOOKING}/v0.1", camara.Sessions, "camara-slice", _EVERYWHERE),
    "camara-0.2rc1": Served(f"{_BOOKING}/v0.2rc1", camara.Slices, "camara-slice", _EVERYWHERE),
    "tmf641": Served(_ORDERING, tmf641.ServiceOrders, "tmf641", {"specification": "slice"}),
    "openslice": Served(
        f"/openslice{_ORDERING}",
        tmf641.OpenSlice,
        "tmf641",
        {"dialect": "openslice", "specification": "slice"},
        "/../../serviceInventory/v4",
    ),
}


def split(path: str) -> tuple[str | None, str]:
    """Return the interface under whose root a path lies, if any, and the rest of the path."""
    for name, served in SERVED.items():
        if path.startswith(f"{served.root}/"):
            return name, path.removeprefix(served.root)
        if served.sibling and path.startswith(
            f"{(beside := normpath(served.root + served.sibling))}/"
        ):
            return name, served.sibling + path.removeprefix(beside)
    return None, path


def registrations(
    scenario: Scenario, url_of: Callable[[str], str], seed: int = 0
) -> dict[str, dict[str, Any]]:
    """Return how to register a scenario's providers. `url_of` gives a provider's own URL."""
    ids, truths = scenario.providers(), World(scenario, seed).providers
    return {
        id: {"domain": domain.name}
        | truths[id].terms()
        | ({"url": url_of(id)} if name == "native" else SERVED[name].registration(url_of(id)))
        for domain in scenario.domains
        for id, name in zip(ids[domain.name], cycle(domain.interfaces))
    }
