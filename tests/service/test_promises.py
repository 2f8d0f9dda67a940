"""What the service learns from delivered delays, and from whom."""

import pytest

from tests.support.checks import admitted, as_client, audited, client_tokens, observations, read
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


def prefer_ran_0(server):
    answers = [
        {"provider": id, "delay_ms": delay_ms, "accepted": delay_ms >= floor_ms}
        for id, floor_ms in (("ran-0", 5), ("ran-1", 19))
        for delay_ms in [*range(2, 40)] * 2
    ]
    server.http.post("/v1/feedback", json={"observations": answers}).raise_for_status()
    assert chosen(server) == "ran-0"


def chosen(server, delay_ms=20):
    server.http.post("/v1/feedback?wait=true", json={"observations": []}).raise_for_status()
    plan = server.http.post("/v1/plans", json={"delay_ms": delay_ms}).json()
    return plan["allocations"][0]["provider"]


def measure(server, slice_, delays_ms, headers=None):
    body = {"measurements": [{"delay_ms": each, "domain": "ran"} for each in delays_ms]}
    url = f"/v1/slices/{slice_['id']}/measurements"
    server.http.post(url, json=body, headers=headers).raise_for_status()


def logged(server):
    return [each[:3] for each in server.run(server.service.store.deliveries.read(0))[1]]


@pytest.fixture
def server(orchestrate, tmp_path):
    tokens = client_tokens(tmp_path, "alice")
    server = orchestrate(
        "ran-0", "ran-1", audit_interval=0.05, token="operator", tokens_file=tokens
    )
    prefer_ran_0(server)
    return server


def test_plans_turn_away_on_a_probes_word_and_not_on_a_clients(server, scripted):
    request = {"delay_ms": 20, "pin": ["ran-0"]}
    made = server.http.post("/v1/slices", json=request, headers=as_client("alice")).json()
    measure(server, made, [90] * 5, as_client("alice"))
    # The risk itself may be healed before it is seen.
    eventually(lambda: "degraded" in [x["state"] for x in read(server, made["id"])["history"]])
    assert (chosen(server), logged(server)) == ("ran-0", [])
    measure(server, admitted(server, 20, pin=["ran-0"]), [90] * 5)
    eventually(lambda: chosen(server) == "ran-1")
    assert logged(server) == [("ran-0", 20, 90)]


def test_a_spike_or_a_repeated_promise_teaches_nothing_bad(server, scripted):
    made = admitted(server, 20, pin=["ran-0"])
    for held in scripted["ran-0"].held.values():
        held["measured_delay_ms"] = held["delay_ms"]
    audited(scripted["ran-0"], 10)
    assert logged(server) == []
    measure(server, made, [18, 900, 18, 18, 18])
    assert eventually(lambda: logged(server)) == [("ran-0", 20, 18)]
    assert chosen(server) == "ran-0"


def test_a_listing_counts_once_and_leaves_the_feedback_log_alone(server, scripted):
    admitted(server, 20, pin=["ran-0"])
    before = observations(server)
    for held in scripted["ran-0"].held.values():
        held["measured_delay_ms"] = 20.3
    assert eventually(lambda: logged(server)) == [("ran-0", 20, 20)]
    audited(scripted["ran-0"], 15)
    assert len(logged(server)) == 1
    assert observations(server) == before
    assert server.http.get("/v1/stats").json()["observations"] == len(before)


def test_a_broken_promise_in_a_listing_is_known_after_a_restart(orchestrate, scripted, database):
    first = orchestrate("ran-0", "ran-1", db=database, audit_interval=0.05)
    prefer_ran_0(first)
    admitted(first, 20)
    for held in scripted["ran-0"].held.values():
        held["measured_delay_ms"] = 90
    eventually(lambda: chosen(first) == "ran-1")
    first.stop()
    second = orchestrate("ran-0", "ran-1", db=database)
    assert (chosen(second), logged(second)) == ("ran-1", [("ran-0", 20, 90)])
