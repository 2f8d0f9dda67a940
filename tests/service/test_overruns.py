"""Reservations that get more delay than they were promised."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice.slices.observers.overruns import Series
from tests.support.checks import (
    admitted,
    as_client,
    audited,
    client_tokens,
    problem,
    provider,
    providers_of,
    reaches,
    read,
    register,
    reservation_ids,
    settles,
)
from tests.support.scripted import Pause
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@pytest.fixture
def server(orchestrate):
    return orchestrate("ran-0", "core-0", audit_interval=0.05)


def deliver(scripted, share, delay_ms, field="measured_delay_ms"):
    scripted[share["provider"]].held[share["reservation_id"]][field] = delay_ms


def measure(server, slice_, *delays_ms, headers=None, **where):
    body = {"measurements": [{"delay_ms": each, **where} for each in delays_ms]}
    return server.http.post(f"/v1/slices/{slice_['id']}/measurements", json=body, headers=headers)


def risk_of(server, slice_):
    return read(server, slice_["id"])["at_risk"]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.integers(4, 9), max_size=8))
def test_lone_spikes_never_break_a_promise_and_lone_dips_never_mend_one(gaps):
    for usual, odd, verdict in ((5, 500, False), (500, 5, True)):
        series = Series(10)
        for _ in range(5):
            series.add(usual)
        for delay_ms in itertools.chain.from_iterable([odd] + [usual] * gap for gap in gaps):
            series.add(delay_ms)
            assert series.overrun is verdict


def test_one_spike_in_a_listing_changes_nothing(server, scripted):
    async def spike_once(carry_out):
        del scripted["core-0"].hooks["GET"]
        deliver(scripted, made["allocations"][1], 900)
        response = carry_out()
        deliver(scripted, made["allocations"][1], 1)
        return response

    made = admitted(server)
    scripted["core-0"].hooks["GET"] = spike_once
    audited(scripted["core-0"], 15)
    assert read(server, made["id"]) == made


def test_an_overrun_share_within_the_budget_is_a_risk_and_no_more(server, scripted):
    made = admitted(server)
    ran, core = made["allocations"]
    deliver(scripted, ran, 1)
    audited(scripted["ran-0"])
    deliver(scripted, core, core["delay_ms"] + 10)
    (cause,) = eventually(lambda: risk_of(server, made))["causes"]
    assert (cause["kind"], cause["provider"]) == ("share-overrun", "core-0")
    assert cause["delivered_ms"] == pytest.approx(cause["promised_ms"] + 10)
    assert eventually(lambda: provider(server, "core-0")["delivery"])["measured"] == 1
    deliver(scripted, core, 1)
    eventually(lambda: risk_of(server, made) is None)
    assert "degraded" not in [event["state"] for event in read(server, made["id"])["history"]]
    assert scripted.held() == reservation_ids(made)


@pytest.mark.parametrize("field", ["delay_ms", "measured_delay_ms"])
def test_an_overrun_budget_is_healed_make_before_break(server, scripted, field):
    made = admitted(server)
    register(server, scripted, "core-1")
    scripted["core-1"].hooks["PUT"] = pause = Pause()
    deliver(scripted, made["allocations"][1], 250, field)
    eventually(lambda: pause.waiting)
    during = read(server, made["id"])
    assert (during["state"], during["allocations"]) == ("degraded", made["allocations"])
    assert "against a budget of 100" in during["at_risk"]["reason"]
    assert reservation_ids(made) <= scripted.held()
    pause.resume()
    healed = reaches(server, made["id"], "active")
    assert (providers_of(healed), healed["at_risk"]) == (["ran-0", "core-1"], None)
    settles(server, scripted)


def test_a_slice_that_nobody_serves_well_is_not_moved_again_and_again(server, scripted):
    async def overrunning(carry_out):
        for id in ("core-0", "core-1"):
            for held in list(scripted[id].held.values()):
                held["measured_delay_ms"] = 250
        return carry_out()

    made = admitted(server)
    register(server, scripted, "core-1")
    scripted["core-0"].hooks["GET"] = overrunning
    eventually(lambda: providers_of(read(server, made["id"]))[1] == "core-1")
    reaches(server, made["id"], "degraded")
    audited(scripted["core-1"], 20)
    assert [len(scripted[id].puts) for id in ("core-0", "core-1")] == [1, 1]


def test_a_slice_that_cannot_be_healed_recovers_with_its_provider(server, scripted):
    made = admitted(server)
    scripted["core-0"].capacity = 1
    deliver(scripted, made["allocations"][1], 250)
    eventually(lambda: "could not be moved" in read(server, made["id"])["reason"])
    deliver(scripted, made["allocations"][1], 1)
    assert reaches(server, made["id"], "active")["allocations"] == made["allocations"]


@pytest.mark.parametrize("where", [{"domain": "core"}, {"provider": "core-0"}, {}], ids=str)
def test_probes_can_post_what_they_measure(server, scripted, where):
    made = admitted(server)
    register(server, scripted, "core-1")
    single = server.http.post(
        f"/v1/slices/{made['id']}/measurements", json={"delay_ms": 250, **where}
    )
    assert (single.status_code, single.json()) == (202, {"stored": 1})
    audited(scripted["core-0"], 12)
    assert read(server, made["id"]) == made
    measure(server, made, 250, 250, **where).raise_for_status()
    eventually(lambda: providers_of(read(server, made["id"])) == ["ran-0", "core-1"])
    settles(server, scripted)
    assert risk_of(server, made) is None


def test_bad_measurements_name_their_cause(server):
    made = admitted(server)
    assert "'edge'" in problem(measure(server, made, 5, domain="edge"), 422, "invalid")["detail"]
    assert "delay_ms" in problem(measure(server, made, -1), 422, "invalid")["detail"]
    server.http.delete(f"/v1/slices/{made['id']}")
    problem(measure(server, made, 5), 409, "wrong-state")


def test_a_verdict_outlives_a_restart_until_samples_say_otherwise(server, orchestrate, scripted):
    made = admitted(server)
    scripted["core-0"].capacity = 1
    measure(server, made, 250, 250, 250, domain="core")
    risk = eventually(lambda: risk_of(server, made))
    server.stop()
    server = orchestrate(audit_interval=0.05)
    audited(scripted["core-0"], 12)
    assert risk_of(server, made) == risk
    measure(server, made, 1, 1, 1, 1, domain="core")
    assert reaches(server, made["id"], "active")["at_risk"] is None


def test_a_client_measures_its_own_slice_and_nothing_shared(orchestrate, scripted, tmp_path):
    server = orchestrate("core-0", token="admin", tokens_file=client_tokens(tmp_path, "a", "b"))
    made = server.http.post("/v1/slices", json={"delay_ms": 100}, headers=as_client("a")).json()
    problem(measure(server, made, 250, headers=as_client("b")), 404, "not-found")
    scripted["core-0"].hooks["PUT"] = pause = Pause()
    measure(server, made, 250, 250, 250, headers=as_client("a")).raise_for_status()
    reaches(server, made["id"], "degraded")
    server.run(server.service._monitor._report())
    assert provider(server, "core-0")["delivery"] is None
    pause.resume()
