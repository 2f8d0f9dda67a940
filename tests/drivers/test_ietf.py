"""RESTCONF servers that differ from the simulated one, and what a listing makes possible."""

import sqlite3
import time
from contextlib import closing

import pytest

from tests.drivers.rigs import EASY_MS
from tests.support.checks import admitted, create, listed, observations, reaches, read
from tests.support.servers import serve_orchestrator
from tests.support.waiting import eventually

MODULE = "ietf-network-slice-service"
SDPS = [{"id": "a"}, {"id": "z"}]


def error(status, tag, message="because"):
    entry = {"error-type": "application", "error-tag": tag, "error-message": message}
    return status, {"ietf-restconf:errors": {"error": [entry]}}


class Datastore:
    """Stores what it is sent. It has no statuses, unless the test sets `status`."""

    def __init__(self, prefix=f"{MODULE}:", empty=(200, {}), missing=(404,)):
        self.prefix, self.empty, self.missing = prefix, empty, missing
        self.services, self.status, self.put = {}, {}, None

    def __call__(self, method, path, query, body):
        id = path.partition("=")[2]
        views = {id: service | self.status for id, service in self.services.items()}
        if not id:
            listing = {"slice-service": list(views.values())}
            return (200, {f"{self.prefix}network-slice-services": listing}) if views else self.empty
        if method == "PUT" and not self.put:
            [self.services[id]] = body[f"{MODULE}:slice-service"]
        if method == "PUT":
            return self.put or (201,)
        if method == "DELETE":
            return (204,) if self.services.pop(id, None) else self.missing
        return (200, {f"{self.prefix}slice-service": [views[id]]}) if id in views else (404,)

    def report(self, admin, oper=None):
        status = {"admin-status": {"status": admin}, "oper-status": {"status": oper}}
        self.status = {"status": status}


@pytest.fixture
def at(foreign):
    options = {"site_defaults": {"sdps": SDPS}}
    return lambda store: foreign(store, "/restconf", driver="ietf-slice", options=options)


@pytest.mark.parametrize(
    ("prefix", "empty"),
    [
        (f"{MODULE}:", (204,)),
        ("", error(404, "invalid-value")),
        ("", (200, {"network-slice-services": {}})),
    ],
)
def test_a_plain_datastore_is_enough(at, prefix, empty):
    rig = at(store := Datastore(prefix, empty))
    slice_ = admitted(rig.server, 12.5)
    [first] = store.services
    listings = len(rig.made("GET"))
    eventually(lambda: len(rig.made("GET")) > listings + 3)
    assert list(store.services) == [first]
    store.services.clear()
    eventually(lambda: store.services)
    reaches(rig.server, slice_["id"], "active")
    rig.end(slice_["id"])
    assert store.services == {}


@pytest.mark.parametrize(
    ("answer", "status", "reason"),
    [
        (error(409, "resource-denied", "no path"), 409, "no path"),
        (error(400, "invalid-value", "no such sdp"), 503, "invalid-value: no such sdp"),
        (error(409, "data-exists"), 503, "did not take our request (409)"),
        (error(500, "operation-failed"), 503, "it answered 500"),
        ((400, "<html>"), 503, "no cause given"),
    ],
)
def test_only_a_shortage_is_a_refusal(at, answer, status, reason):
    rig = at(store := Datastore(missing=error(409, "data-missing")))
    store.put = answer
    response = create(rig.server, max_attempts=1)
    assert (response.status_code, reason in response.json()["detail"]) == (status, True)
    rig.settled()
    assert len(observations(rig.server)) == (status == 409)


def test_a_locked_datastore_is_waited_for(at):
    rig = at(store := Datastore())
    store.put = error(409, "lock-denied")
    slice_ = rig.http.post("/v1/slices", json={"delay_ms": 9}, headers={"Prefer": "respond-async"})
    eventually(lambda: rig.made("PUT"))
    store.put = None
    assert reaches(rig.server, slice_.json()["id"], "active")["attempts"] == 1


def test_a_slice_is_active_once_it_is_up_and_lost_once_it_is_rejected(at):
    rig = at(store := Datastore())
    store.report("ietf-vpn-common:admin-up", "ietf-vpn-common:op-down")
    slice_ = rig.http.post("/v1/slices", json={"delay_ms": 9}, headers={"Prefer": "wait=1"}).json()
    assert slice_["state"] == "reserving"
    store.report("admin-up", "op-up")
    reaches(rig.server, slice_["id"], "active")
    assert len(rig.made("PUT")) == 1
    store.report("ietf-ac-common:rejected")
    reaches(rig.server, slice_["id"], "degraded")


@pytest.mark.parametrize("answer", [(404, "<h1>Not Found</h1>"), (200, {"message": "fine"})])
def test_an_answer_that_is_no_listing_loses_nothing(at, answer):
    rig = at(store := Datastore(empty=answer))
    slice_ = admitted(rig.server)
    store.services.clear()
    listings = len(rig.made("GET"))
    eventually(lambda: len(rig.made("GET")) > listings + 4)
    assert read(rig.server, slice_["id"])["history"] == slice_["history"]


def test_the_nodes_of_an_sdp_are_passed_on(simulated):
    sdps = [{"id": 1, "node-id": "R1", "ce-mode": True}, {"id": "z", "vlan": 7, "port": "eth1"}]
    rig = simulated("ietf-slice", sites={"harbour": {"sdps": sdps}})
    admitted(rig.server, EASY_MS, site="harbour")
    first, second = rig.made("PUT")[0].sent[f"{MODULE}:slice-service"][0]["sdps"]["sdp"]
    assert first == {"id": "1", "node-id": "R1", "ce-mode": True}
    assert second["service-match-criteria"]["match-criterion"][0]["match-type"][0]["vlan"] == [7]


@pytest.mark.virtual
def test_opendaylights_409_for_missing_data_is_absence(simulated):
    rig = simulated("ietf-slice")
    rig.behave(data_missing=True)
    assert rig.check()["passed"]
    [lost] = admitted(rig.server, EASY_MS)["allocations"]
    rig.controller.http.post("/sim/restart").raise_for_status()
    eventually(lambda: [x["id"] for x in rig.held()] not in ([], [lost["reservation_id"]]))
    assert 409 in [call.status for call in rig.made("GET")]


@pytest.mark.virtual
@pytest.mark.parametrize("status", [("admin-up", "op-down"), ("admin-down",)], ids="+".join)
def test_a_live_slice_that_goes_down_is_degraded_and_kept_until_it_is_up_again(at, status):
    rig = at(store := Datastore())
    slice_ = admitted(rig.server)
    [first] = store.services
    store.report(*status)
    history = reaches(rig.server, slice_["id"], "degraded")["history"]
    assert "ran-0 shows its reservation as down" in [event["reason"] for event in history]
    time.sleep(5)
    assert (first in store.services, read(rig.server, slice_["id"])["state"]) == (True, "degraded")
    store.report("admin-up", "op-up")
    reaches(rig.server, slice_["id"], "active")
    eventually(lambda: len(store.services) == 1)


@pytest.mark.virtual
def test_a_service_that_keeps_dying_is_replaced_ever_more_slowly(simulated):
    rig = simulated("ietf-slice")
    admitted(rig.server, EASY_MS)
    for _ in range(150):
        time.sleep(2)
        for held in rig.held():
            rig.fail(held["id"])
    assert 4 <= len(rig.made("PUT")) <= 9


@pytest.mark.parametrize("interface", ["ietf-slice", "teraflow"])
def test_a_restored_database_adopts_what_is_listed(simulated, running, tmp_path, interface):
    rig = simulated(interface, sites=["harbour"])
    with closing(sqlite3.connect(tmp_path / "railslice.db")) as live:
        live.execute("VACUUM INTO ?", [str(tmp_path / "copy.db")])
    slice_ = admitted(rig.server, 5000, site="harbour", throughput_mbps=1.5)
    rig.server.stop()
    restored = running(serve_orchestrator(tmp_path / "copy.db"))
    eventually(lambda: restored.http.get("/v1/recovery").json()["since"])
    assert restored.http.post("/v1/recovery", json={"action": "adopt"}).json()["adopted"] == 1
    [adopted] = listed(restored)
    for field in ("id", "state", "site", "throughput_mbps"):
        assert adopted[field] == slice_[field]
    assert adopted["delay_ms"] == pytest.approx(5000, abs=0.001)
    assert restored.http.delete(f"/v1/slices/{slice_['id']}").status_code == 204
    assert rig.held() == []
