"""CAMARA's units and errors, and one Railslice as the provider of another."""

import pytest

from tests.drivers.rigs import EASY_MS
from tests.drivers.test_settings import AREA
from tests.support.checks import admitted, create, listed, observations, problem, reaches
from tests.support.waiting import eventually

OPTIONS = {"site_defaults": {"serviceArea": AREA}}
ROOT = "/network-slice-booking/v0.2rc1"


def error(status, code, headers=None):
    return status, {"status": status, "code": code, "message": "because"}, headers


def test_a_rate_is_sent_in_the_finest_unit_that_fits(simulated):
    rig = simulated("camara-0.1")
    for mbps in (1e-9, 1.024, 1.0241, 1024, 1500, 1e9):
        admitted(rig.server, EASY_MS, throughput_mbps=mbps)
    rates = [x.sent["sliceQosProfile"]["downStreamRatePerDevice"] for x in rig.made("POST")]
    assert [f"{rate['value']} {rate['unit']}" for rate in rates] == [
        *("1 bps", "1024 kbps", "2 Mbps", "1024 Mbps", "2 Gbps", "1000 Tbps")
    ]


def test_devices_share_the_throughput_in_both_directions(simulated):
    rig = simulated("camara-0.2rc1", {"upstream": True}, sites={"harbour": {"devices": 3}})
    admitted(rig.server, 5000, throughput_mbps=100, site="harbour")
    profile = rig.made("POST")[0].sent["sliceQosProfile"]
    assert profile["upStreamRatePerDevice"] == {"value": 34, "unit": "Mbps"}
    assert profile["upStreamDelayBudget"] == profile["downStreamDelayBudget"]
    assert rig.held()[0]["throughput_mbps"] == 102


@pytest.mark.parametrize(
    ("answer", "reason", "leaks"),
    [
        (error(422, "NETWORK_SLICE_BOOKING.SERVICEAREA_NOT_SUPPORTED"), "SERVICEAREA_NOT", 0),
        (error(400, "INVALID_ARGUMENT"), "INVALID_ARGUMENT: because", 0),
        (error(403, "PERMISSION_DENIED"), "it answered 403", 0),
        (error(500, "INTERNAL"), "it answered 500", 1),
        ((503, "<h1>Try later</h1>", {"Retry-After": "0.1"}), "might reserve twice", 1),
        ((201, {"sliceId": ".."}), "the answer has no sliceId", 1),
    ],
)
def test_what_is_no_refusal_is_asked_once_and_not_learnt(foreign, answer, reason, leaks):
    rig = foreign(lambda *_: answer, ROOT, driver="camara-slice", options=OPTIONS)
    failure = problem(create(rig.server, max_attempts=1), 503, "unreachable")
    assert reason in failure["detail"]
    rig.settled()
    assert (len(rig.made("POST")), len(rig.leaks()), observations(rig.server)) == (1, leaks, [])
    for leak in rig.leaks():
        correlator = rig.made("POST")[0].headers["x-correlator"]
        assert correlator == f"{leak['slice_id']}/{leak['reservation_id']}"


def test_the_apis_own_503_is_waited_for(foreign):
    answers = [error(503, "UNAVAILABLE", {"Retry-After": "0.1"})]

    def handler(method, *_):
        if method != "POST":
            return (200, {}) if method == "GET" else (204,)
        return answers.pop() if answers else (201, None, {"Location": "/slices/a%20b"})

    rig = foreign(handler, ROOT, driver="camara-slice", options=OPTIONS)
    rig.end(admitted(rig.server, max_attempts=1)["id"])
    assert ([call.path for call in rig.made("DELETE")], rig.leaks()) == (["/slices/a b"], [])


@pytest.mark.parametrize("version", ["v0.1", "v0.2rc1"])
@pytest.mark.slow
def test_one_railslice_reserves_at_another(orchestrate, scripted, tmp_path, version):
    seller = orchestrate("ran-0", "core-0", db=tmp_path / "seller.db", token="seller-secret-token")
    buyer = orchestrate("transport-0")
    registration = {
        "domain": "access",
        "driver": "camara-slice",
        "url": f"{seller.url}/network-slice-booking/{version}",
        "token": "seller-secret-token",
        "sites": {"harbour": {"serviceArea": AREA}},
    }
    buyer.http.put("/v1/providers/seller", json=registration).raise_for_status()

    bought = admitted(buyer, 100, site="harbour", throughput_mbps=50)
    [sold], share = listed(seller, state="active"), bought["allocations"][0]
    assert share["delay_ms"] - 0.001 <= sold["delay_ms"] <= share["delay_ms"]
    assert (sold["throughput_mbps"], len(scripted.held())) == (50, 3)

    seller.http.delete(f"/v1/slices/{sold['id']}").raise_for_status()
    eventually(lambda: listed(seller, state="active"))
    reaches(buyer, bought["id"], "active")

    buyer.http.delete(f"/v1/slices/{bought['id']}").raise_for_status()
    eventually(lambda: not scripted.held() and not listed(seller, state="active"))

    scripted["core-0"].min_delay_ms = 1000
    refusal = problem(create(buyer, 100, site="harbour", max_attempts=1), 409, "refused")
    assert "seller" in refusal["detail"]
    assert buyer.http.get("/v1/leaks").json()["items"] == []


@pytest.mark.slow
def test_an_audit_gets_through_a_rate_limit(simulated):
    rig = simulated("camara-0.1")
    for _ in range(8):
        admitted(rig.server, EASY_MS)
    rig.behave(max_rate=20, burst=2, retry_after_s=0.1)
    rig.controller.http.post("/sim/restart").raise_for_status()
    # The listing is under the rate limit too.
    eventually(lambda: rig.state()["held"] == 8)


def test_one_booking_that_cannot_be_read_does_not_hide_the_loss_of_another(foreign):
    answers = {}

    def handler(method, path, *_):
        if method == "POST":
            answers[f"/slices/{len(answers)}"] = 200, {}
            return 201, {"sliceId": len(answers) - 1}
        return answers.get(path.removeprefix(ROOT), (404,))

    rig = foreign(handler, ROOT, driver="camara-slice", options=OPTIONS)
    for _ in range(2):
        admitted(rig.server)
    answers |= {"/slices/0": error(500, "INTERNAL"), "/slices/1": error(404, "NOT_FOUND")}
    eventually(lambda: "/slices/2" in answers, seconds=10)
