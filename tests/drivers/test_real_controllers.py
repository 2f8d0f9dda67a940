"""The drivers against controllers that we did not write. Without an address, these are skipped.

docs/contributing.md says which variables to set, and what each controller has to have. The
tests make and delete slices there, and expect it to hold no others.
"""

import os
import random
import subprocess
import sys
from collections import Counter
from contextlib import closing
from itertools import count
from pathlib import Path

import httpx
import pytest

from railslice_proto.listening import listen
from tests.docs.test_manual import run_curl_examples
from tests.drivers.rigs import SITES, ports
from tests.drivers.routers import Network
from tests.support.checks import (
    admitted,
    begun,
    create,
    listed,
    observations,
    patch,
    problem,
    read,
    reservation_ids,
    side_by_side,
)
from tests.support.waiting import eventually

pytestmark = pytest.mark.slow

MODULE = "ietf-network-slice-service"
SERVICES = f"/restconf/data/{MODULE}:network-slice-services"
PATIENT_S = 300
FIRST, SECOND = SITES[:2]


class TeraFlow(Network):
    guide, options = "9000/transport-1/teraflow", {"dialect": "teraflow"}

    def __init__(self, http):
        super().__init__(http, "/tfs-api")

    def tear_down(self, _):
        """This answers 500, and takes the service off the routers all the same."""
        [uuid] = self.services()
        self.http.delete(f"/tfs-api/context/admin/service/{uuid}")

    def leftovers(self):
        slices = self.http.get(f"{SERVICES}/").json()["network-slice-services"]["slice-service"]
        return super().leftovers() + slices


class Restconf:
    """A datastore with no network behind it, which carries whatever is not switched off."""

    guide, options = "9000/transport-0", {}

    def __init__(self, http):
        self.http = http

    def leftovers(self):
        response = self.http.get(SERVICES)
        assert response.status_code in (200, 404, 409)
        return response.json().get(f"{MODULE}:network-slice-services", {}).get("slice-service", [])

    def carried(self):
        def delay_ms(service):
            [group] = service["connection-groups"]["connection-group"]
            policy = group["connectivity-construct"][0]["service-slo-sle-policy"]["slo-policy"]
            return (
                next(int(x["bound"]) for x in policy["metric-bound"] if "delay" in x["metric-type"])
                / 1000
            )

        return {x["id"]: delay_ms(x) for x in self.leftovers() if "admin-down" not in str(x)}

    def tear_down(self, id):
        status = {f"{MODULE}:status": {"admin-status": {"status": "ietf-vpn-common:admin-down"}}}
        headers = {"Content-Type": "application/yang-data+json"}
        path = f"{SERVICES}/slice-service={id}/status"
        self.http.put(path, json=status, headers=headers).raise_for_status()


class Process:
    """`railslice serve`, so that it can be killed."""

    def __init__(self, folder):
        with closing(listen("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.url, self._log = f"http://127.0.0.1:{port}", folder / "serve.log"
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=PATIENT_S)
        program = Path(sys.executable).with_name("railslice")
        self._command = [program, "serve", "--port", str(port), "--db", folder / "real.db"]
        self.start()

    def start(self):
        with self._log.open("a") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        eventually(self._is_ready)

    def _is_ready(self):
        try:
            return self.http.get("/readyz").is_success
        except httpx.TransportError:
            return False

    def kill(self):
        self._process.kill()
        self._process.wait()


class Real:
    def __init__(self, name, controller, server):
        self.name, self.controller, self.server = name, controller, server

    def register(self, **sites):
        sites = sites or {x: ports(n, routers=("R1", "R3")) for n, x in enumerate(SITES, 1)}
        spec = {"domain": "transport", "driver": "ietf-slice", "sites": sites, "call_timeout_s": 60}
        spec |= {
            "url": f"{self.controller.http.base_url}/restconf",
            "options": self.controller.options,
        }
        self.server.http.put("/v1/providers/real", json=spec).raise_for_status()

    def promised(self):
        shares = (
            x
            for each in listed(self.server, limit=1000)
            if each["state"] == "active"
            for x in each["allocations"]
        )
        return {
            share["reservation_id"]: pytest.approx(share["delay_ms"], abs=0.0011)
            for share in shares
        }

    def agrees(self):
        """Whether the controller carries just the active slices, and nothing is under way."""
        states = Counter(each["state"] for each in listed(self.server, limit=1000))
        held = sum(
            each["reservations"] for each in self.server.http.get("/v1/providers").json()["items"]
        )
        at_rest = states.keys() <= {"active", "failed", "released"} and held == states["active"]
        return at_rest and self.controller.carried() == self.promised()

    def restart_controller(self):
        if not (command := os.environ.get(f"RAILSLICE_TEST_{self.name}_RESTART")):
            pytest.skip(f"RAILSLICE_TEST_{self.name}_RESTART is not set")
        subprocess.run(command, shell=True, check=True, timeout=PATIENT_S)


@pytest.fixture(params=["TERAFLOW", "RESTCONF"])
def real(request, tmp_path):
    """Afterwards every slice is deleted, and nothing may be left."""
    if not (url := os.environ.get(variable := f"RAILSLICE_TEST_{request.param}")):
        pytest.skip(f"{variable} is not set")
    with httpx.Client(base_url=url.rstrip("/"), trust_env=False, timeout=PATIENT_S) as http:
        controller = {"TERAFLOW": TeraFlow, "RESTCONF": Restconf}[request.param](http)
        assert controller.leftovers() == []
        server = Process(tmp_path)
        try:
            yield Real(request.param, controller, server)
            for each in listed(server, limit=1000):
                server.http.delete(f"/v1/slices/{each['id']}").raise_for_status()
            eventually(lambda: controller.leftovers() == [], PATIENT_S)
            assert server.http.get("/v1/leaks").json()["items"] == []
        finally:
            server.kill()


def test_the_guide_works_as_it_is_written(real):
    address = {real.controller.guide: str(real.controller.http.base_url)}
    run_curl_examples("docs/guides/ietf-slice.md", real.server, real.controller.guide, **address)
    assert (len(real.promised()), real.agrees()) == (1, True)


def test_the_thorough_check_tells_how_it_is(real):
    real.register()
    check = real.server.http.post("/v1/providers/real/check", json={"thorough": True}).json()
    results = {each["name"]: each["result"] for each in check["guarantees"]}
    # A datastore admits anything.
    assert results.pop("impossible ask") == ("holds" if real.name == "TERAFLOW" else "broken")
    assert Counter(results.values()) == {"holds": 6, "unobserved": 3}, check
    assert real.controller.leftovers() == []


def test_a_refusal_is_learnt_and_a_bad_setting_is_not(real):
    if real.name == "RESTCONF":
        real.register(bad={"sdps": [{"id": "a", "no-such-node": 1}, {"id": "z"}]})
        cause = "unknown-element"
    else:
        ends = {"near": ("R1", "R3"), "island": ("R1", "R9")}
        sites = {name: ports(1, routers=routers) for name, routers in ends.items()}
        real.register(bad=ports(99, routers=ends["near"]), **sites)
        for delay_ms, site in ((0.5, "near"), (100, "island")):
            problem(create(real.server, delay_ms, site=site, max_attempts=1), 409, "refused")
        cause = "the port eth99"
    detail = create(real.server, site="bad", max_attempts=1).json()["detail"]
    assert (cause in detail, "unreachable" in detail) == (True, False)
    learnt = [each["accepted"] for each in observations(real.server)]
    assert (learnt, real.controller.leftovers()) == ([False] * 2 * (real.name == "TERAFLOW"), [])


def test_a_change_leaves_it_configured(real):
    real.register()
    slice_ = admitted(real.server, 50, site=FIRST, throughput_mbps=10)
    for change in ({"delay_ms": 20}, {"throughput_mbps": 80}, {"delay_ms": 70}, {"site": SECOND}):
        assert patch(real.server, slice_, **change).status_code == 200
        assert real.agrees()
    if real.name == "TERAFLOW":
        problem(patch(real.server, slice_, delay_ms=0.5, max_attempts=1), 409, "refused")
        assert (read(real.server, slice_["id"])["delay_ms"], real.agrees()) == (70, True)


def test_a_neighbours_release_leaves_it_configured(real):
    real.register()
    kept, ended = (admitted(real.server, site=site) for site in (FIRST, SECOND))
    if real.name == "TERAFLOW":
        assert "cannot be shared" in create(real.server, site=FIRST).json()["detail"]
    assert real.server.http.delete(f"/v1/slices/{ended['id']}").status_code == 204
    assert real.controller.carried().keys() == reservation_ids(kept)


def test_a_service_that_is_torn_down_is_healed(real):
    real.register()
    slice_ = admitted(real.server, site=FIRST)
    real.controller.tear_down(*reservation_ids(slice_))
    assert real.controller.carried() == {}
    eventually(real.agrees, PATIENT_S)
    assert "degraded" in [event["state"] for event in read(real.server, slice_["id"])["history"]]


def test_both_sides_restart_with_work_under_way(real):
    real.register()
    kept, changed, ended = (admitted(real.server, site=site) for site in SITES[:3])
    prefer = {"Prefer": "respond-async"}
    real.server.http.patch(f"/v1/slices/{changed['id']}", json={"delay_ms": 30}, headers=prefer)
    new = begun(real.server, site=SITES[3])
    real.server.kill()
    real.server.start()
    eventually(real.agrees, PATIENT_S)
    assert [read(real.server, x["id"])["delay_ms"] for x in (changed, new)] == [30, 100]
    begun(real.server, site=SITES[4])
    real.restart_controller()
    real.server.http.delete(f"/v1/slices/{ended['id']}").raise_for_status()
    eventually(real.agrees, PATIENT_S)
    assert read(real.server, kept["id"])["allocations"] == kept["allocations"]
    assert read(real.server, new["id"])["state"] == "active"


def test_200_mixed_operations(real):
    """In rounds of four at once. After each round, every active slice has to be configured."""
    real.register()
    dice, numbers, outcomes = random.Random(19), count(), Counter()

    def draw(live):
        delay_ms = dice.choice([0.5, *range(5, 100, 15)])
        terms = {"delay_ms": delay_ms, "throughput_mbps": dice.randint(1, 90), "max_attempts": 1}
        method = dice.choice(["POST", "POST", "PATCH", "PATCH", "DELETE"]) if live else "POST"
        if method == "POST":
            return method, "", terms | {"site": dice.choice(SITES), "name": f"mix {next(numbers)}"}
        slice_ = live.pop(dice.randrange(len(live)))
        return method, f"/{slice_['id']}", terms if method == "PATCH" else None

    def send(operation):
        method, path, body = operation
        return method, real.server.http.request(method, f"/v1/slices{path}", json=body).status_code

    for _ in range(50):
        live = listed(real.server, state="active")
        outcomes.update(side_by_side(send, [draw(live) for _ in range(4)], at_once=4))
        assert real.promised().keys() <= real.controller.carried().keys()
        eventually(real.agrees, PATIENT_S)
    print(sorted(outcomes.items()))
    assert min(outcomes["POST", 201], outcomes["PATCH", 200], outcomes["DELETE", 204]) >= 15
    assert {status for _, status in outcomes} <= {200, 201, 204, 409, 503}
    events = (event for each in listed(real.server, limit=1000) for event in each["history"])
    assert "degraded" not in {event["state"] for event in events}
