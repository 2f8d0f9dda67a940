"""What TeraFlowSDN does differently, on the simulated one."""

import sqlite3
import time
from contextlib import closing

import pytest

from railslice.providers.drivers.ietf.driver import IetfDriver
from railslice_controller.world import load_scenario
from tests.drivers.rigs import EASY_MS, PROVIDER, SITES, ports, sites_for
from tests.drivers.routers import Network
from tests.support.checks import (
    admitted,
    configure,
    create,
    in_background,
    listed,
    observations,
    patch,
    problem,
    reaches,
    read,
    register,
    reservation_ids,
)
from tests.support.scripted import Provisioning
from tests.support.servers import serve_controllers, serve_orchestrator
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

FIRST, SECOND = SITES[:2]
AT_ONCE = {"Prefer": "respond-async"}


@pytest.fixture
def start(simulated):
    def start(options=None, **fields):
        rig = simulated("teraflow", options, **{"sites": sites_for("teraflow")} | fields)
        rig.network = Network(rig.controller.http, "/teraflow/tfs-api")
        return rig

    return start


def test_a_neighbours_release_puts_back_the_links_that_it_took(start):
    rig = start(audit_interval_s=600)
    *kept, ended = (admitted(rig.server, EASY_MS, site=site) for site in SITES[:3])
    assert rig.http.delete(f"/v1/slices/{ended['id']}").status_code == 204
    assert rig.network.carried().keys() == reservation_ids(*kept)
    assert len(rig.made("POST")) == 4


def test_a_slice_that_somebody_else_cuts_off_is_mended_without_a_delete(start):
    rig = start()
    slice_ = admitted(rig.server, EASY_MS, site=FIRST)
    [post] = rig.made("POST")
    theirs = post.sent["slice-service"][0] | {"id": "1" * 8 + "-1111" * 3 + "-" + "1" * 12}
    root, http = f"/teraflow/restconf{post.path}", rig.controller.http
    http.post(root, json={"slice-service": [theirs | {"description": ""}]}).raise_for_status()
    http.delete(f"{root}slice-service={theirs['id']}").raise_for_status()
    assert rig.network.carried() == {}
    eventually(rig.network.carried)
    assert rig.network.carried().keys() == reservation_ids(
        reaches(rig.server, slice_["id"], "active")
    )
    assert len(rig.made("DELETE")) == 1


@pytest.mark.parametrize("site", [FIRST, "one-end"])
def test_a_port_that_is_in_use_is_refused_with_the_reason(start, site):
    rig = start(sites={FIRST: ports(1), "one-end": ports(2, far=1)})
    first = admitted(rig.server, EASY_MS, site=FIRST)
    for response in (
        create(rig.server, EASY_MS, site=site),
        rig.http.post("/v1/plans", json={"delay_ms": EASY_MS, "site": site}),
    ):
        assert "the port eth1 of R" in problem(response, 409, "no-providers")["detail"]
    assert len(rig.made("POST")) == 1
    rig.end(first["id"])
    admitted(rig.server, EASY_MS, site=site)


def test_a_change_is_made_in_place_and_a_refused_one_is_changed_back(start):
    rig = start()
    slice_ = admitted(rig.server, EASY_MS, site=FIRST)
    services = rig.network.services().keys()
    for delay_ms in (4000, 3000):
        changed = patch(rig.server, slice_, delay_ms=delay_ms).json()
        assert rig.network.carried() == dict.fromkeys(reservation_ids(changed), delay_ms)
    problem(patch(rig.server, slice_, delay_ms=0.01, max_attempts=1), 409, "refused")
    time.sleep(30)
    assert rig.network.carried() == dict.fromkeys(reservation_ids(changed), 3000)
    assert (rig.network.services().keys(), rig.made("DELETE")) == (services, [])
    assert "degraded" not in [x["state"] for x in read(rig.server, slice_["id"])["history"]]
    rig.end(slice_["id"])
    assert rig.network.leftovers() == []


def test_a_change_in_place_waits_for_the_other_domains(start, scripted):
    rig = start()
    register(rig.server, scripted, "core-0")
    slice_ = admitted(rig.server, 2 * EASY_MS, site=FIRST)
    scripted["core-0"].min_delay_ms = 3 * EASY_MS
    problem(patch(rig.server, slice_, throughput_mbps=1), 409, "refused")
    rig.settled(1)
    assert len(rig.made("POST")) == 1
    scripted["core-0"].min_delay_ms = 0
    changed = patch(rig.server, slice_, throughput_mbps=1).raise_for_status().json()
    assert list(rig.network.carried()) == [changed["allocations"][0]["reservation_id"]]


def test_a_circuit_is_audited_while_its_change_waits(start, scripted):
    rig = start()
    register(rig.server, scripted, "core-0")
    slice_ = admitted(rig.server, 2 * EASY_MS, site=FIRST)
    scripted["core-0"].hooks["PUT"] = Provisioning("5")
    rig.http.patch(f"/v1/slices/{slice_['id']}", json={"throughput_mbps": 1}, headers=AT_ONCE)
    rig.fail(*rig.network.carried())
    eventually(rig.network.carried)
    assert read(rig.server, slice_["id"])["changing"]


def test_a_heal_that_keeps_failing_elsewhere_leaves_the_circuit_alone(start, scripted):
    rig = start(audit_interval_s=60)
    register(rig.server, scripted, "core-0", audit_interval_s=10)
    admitted(rig.server, 2 * EASY_MS, site=FIRST)
    time.sleep(15)
    scripted["core-0"].held.clear()
    scripted["core-0"].capacity = 0
    time.sleep(300)
    assert (len(scripted["core-0"].puts) > 10, len(rig.made("POST"))) == (True, 1)


def test_a_move_that_overtakes_a_change_in_place_leaves_the_slice_carried(start, scripted):
    rig = start(audit_interval_s=600)
    slice_ = admitted(rig.server, EASY_MS, site=FIRST)
    register(rig.server, scripted, "ran-1")
    rig.behave(latency_s=1)
    change = in_background(patch, rig.server, slice_, delay_ms=4000, pin=[PROVIDER])
    time.sleep(0.3)
    rig.http.post(f"/v1/providers/{PROVIDER}/evacuation").raise_for_status()
    change.result()
    time.sleep(30)
    carried = rig.network.carried().keys() | scripted.held()
    assert carried == reservation_ids(reaches(rig.server, slice_["id"], "active"))


def test_a_change_back_that_keeps_failing_is_no_leak(start):
    rig = start(provision_timeout_s=10)
    slice_ = admitted(rig.server, EASY_MS, site=FIRST)
    rig.faults(rate=1, kinds=["malformed"], methods=["PUT"])
    assert patch(rig.server, slice_, delay_ms=4000, max_attempts=1).status_code == 503
    for _ in range(30):
        time.sleep(2)
        assert rig.leaks() == []
    rig.faults(rate=0)
    eventually(
        lambda: rig.network.carried().keys() == reservation_ids(read(rig.server, slice_["id"])), 60
    )
    rig.calls.clear()


def test_slices_that_share_a_port_from_before_are_changed_and_healed(start, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(IetfDriver, "exclusive", lambda *_: [])
        rig = start(sites={FIRST: ports(1), SECOND: ports(1)})
        first, second = (admitted(rig.server, EASY_MS, site=x) for x in (FIRST, SECOND))
    configure(rig.server, PROVIDER, price=1.0)
    rig.fail(*reservation_ids(patch(rig.server, first, delay_ms=4000).raise_for_status().json()))
    eventually(lambda: len(rig.network.carried()) == 2)
    rig.end(first["id"])
    assert rig.network.carried().keys() == reservation_ids(second)


def test_one_slice_per_also_holds_for_the_slices_that_are_there(start):
    rig = start()
    slice_ = admitted(rig.server, EASY_MS, site=FIRST)
    configure(rig.server, PROVIDER, options={"dialect": "teraflow", "one_slice_per": "controller"})
    assert create(rig.server, EASY_MS, site=SECOND).status_code == 409
    assert patch(rig.server, slice_, delay_ms=4000).status_code == 200


def test_a_neighbour_is_not_posted_to_the_providers_former_address(start, running):
    old, new = (
        start(),
        running(serve_controllers(load_scenario("own-traffic"), providers=[PROVIDER])),
    )
    configure(old.server, PROVIDER, url=f"{new.url}/teraflow/restconf")
    slices = [admitted(old.server, EASY_MS, site=x) for x in (FIRST, SECOND)]
    old.end(slices[1]["id"])
    assert (old.network.carried(), Network(new.http, "/teraflow/tfs-api").carried().keys()) == (
        {},
        reservation_ids(slices[0]),
    )


def test_a_slice_moves_to_a_free_site_and_not_to_one_that_shares_its_port(start):
    rig = start(sites={FIRST: ports(1), SECOND: ports(2), "one-end": ports(3, far=1)})
    slice_ = admitted(rig.server, EASY_MS, site=FIRST)
    refusal = problem(patch(rig.server, slice_, site="one-end"), 409, "no-providers")
    assert "cannot share the port eth1 of R2" in refusal["detail"]
    moved = patch(rig.server, slice_, site=SECOND).raise_for_status().json()
    assert rig.network.carried().keys() == reservation_ids(moved)


@pytest.mark.parametrize("is_refusal", [False, True])
def test_a_failed_set_up_leaves_no_service(start, is_refusal):
    rig = start({"failure_is_refusal": is_refusal})
    rig.behave(failing_set_up=True)
    for _ in range(4):
        response = create(rig.server, site=FIRST, max_attempts=1)
        assert response.status_code == (409 if is_refusal else 503)
    rig.settled()
    assert (rig.network.leftovers(), rig.provider()["health"]) == ([], "up")
    assert len(observations(rig.server)) == 4 * is_refusal


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        (ports(99), "the port eth99, which R1 does not have"),
        (ports(1, routers=("R1", "R77")), "the router R77"),
    ],
)
def test_a_mistyped_port_is_named(start, site, cause):
    rig = start({"failure_is_refusal": True}, sites={FIRST: site})
    detail = create(rig.server, site=FIRST, max_attempts=1).json()["detail"]
    assert (cause in detail, "unreachable" in detail, observations(rig.server)) == (True, False, [])
    [failed] = [step for step in rig.check()["steps"] if step["result"] == "failed"]
    assert cause in failed["detail"]


def test_a_missing_dialect_is_named(start):
    rig = start({"dialect": "standard"})
    [failed] = [step for step in rig.check()["steps"] if step["result"] == "failed"]
    assert ('"dialect": "teraflow"' in failed["detail"], "fault" in failed["advice"]) == (
        True,
        False,
    )
    assert '"dialect": "teraflow"' in create(rig.server, site=FIRST).json()["detail"]
    rig.controller.stop()
    rig.calls.clear()


def test_a_restored_database_adopts_a_change_in_place_and_keeps_the_circuit(
    start, running, tmp_path
):
    rig = start()
    slice_ = admitted(rig.server, EASY_MS, site=FIRST)
    with closing(sqlite3.connect(tmp_path / "railslice.db")) as live:
        live.execute("VACUUM INTO ?", [str(tmp_path / "copy.db")])
    changed = patch(rig.server, slice_, delay_ms=4000).json()
    rig.server.stop()
    restored = running(serve_orchestrator(tmp_path / "copy.db"))
    eventually(lambda: restored.http.get("/v1/recovery").json()["since"])
    assert restored.http.post("/v1/recovery", json={"action": "adopt"}).json()["adopted"] == 1
    eventually(lambda: restored.http.get(f"/v1/providers/{PROVIDER}").json()["reservations"] == 1)
    assert reservation_ids(*listed(restored, state="active")) == reservation_ids(changed)
    assert (rig.network.carried().keys(), rig.made("DELETE")) == (reservation_ids(changed), [])
