import tomllib
from pathlib import Path

import pytest

from railslice_controller.app import Controller
from railslice_controller.interfaces.served import SERVED
from railslice_controller.site import Site
from railslice_controller.world import load_scenario
from tests.drivers import published
from tests.drivers.rigs import CIRCUITS, PROVIDER, Rig, answering, recording
from tests.support.servers import serve_app

EXAMPLE = Path(__file__).parents[2] / "examples/own_driver"
_NOT_ITS_OWN = ("injected fault", {"message": "no Route matched with those values"})


@pytest.fixture
def example_installed(tmp_path, monkeypatch):
    """Lays out the metadata that pip would write for the example."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    folder = tmp_path / "site-packages/circuits_driver-1.0.dist-info"
    folder.mkdir(parents=True)
    (folder / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    [(group, points)] = project["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (folder / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(folder.parent)
    monkeypatch.syspath_prepend(EXAMPLE)
    monkeypatch.setitem(SERVED, "example", CIRCUITS)


def _register(server, registration):
    response = server.http.put(f"/v1/providers/{PROVIDER}", json={"domain": "ran", **registration})
    assert response.status_code == 201, response.text


@pytest.fixture
def simulated(orchestrate, running, request, clock):
    """Starts a rig on an interface of the simulated controller.

    Where the published schemas are at hand, every call of the test is then checked against them.
    """
    started = []

    def start(interface, options=None, controller_token=None, **fields):
        if interface == "example":
            request.getfixturevalue("example_installed")
        served, calls = SERVED.get(interface), []
        site = Site(load_scenario("own-traffic"), 0, [PROVIDER], 0)
        app = recording(Controller(site, controller_token), served.root if served else "", calls)
        controller = running(serve_app(app))
        registration = served.registration(controller.url) if served else {"url": controller.url}
        if interface in ("tmf641", "openslice"):
            options = {"late_order_s": 0.3} | (options or {})
        registration["options"] = registration.get("options", {}) | (options or {})
        # On the virtual clock, waiting is free and audits are not.
        rig = Rig(orchestrate(audit_interval=2 if clock else 0.2), controller, calls)
        _register(rig.server, registration | fields)
        started.append((interface, calls))
        return rig

    yield start
    for interface, calls in started:
        if published.FOLDER.is_dir() and interface in published.VALIDATORS:
            for call in list(calls):
                # Faults and gateways are not the interface, TMF641 defines no 429, and OpenSlice's
                # empty answers depart from it.
                foreign = call.answer in _NOT_ITS_OWN or (
                    call.status == 429 and SERVED[interface].driver == "tmf641"
                )
                foreign |= call.answer is None and (call.status == 404 or interface == "openslice")
                published.VALIDATORS[interface](call._replace(status=None) if foreign else call)


@pytest.fixture
def foreign(orchestrate, running):
    """Starts a rig on a controller that the test scripts, as `rigs.answering` describes."""

    def start(handler, root="", **registration):
        calls = []
        controller = running(serve_app(recording(answering(handler), root, calls)))
        rig = Rig(orchestrate(), controller, calls)
        _register(rig.server, {"url": controller.url + root, **registration})
        return rig

    return start
