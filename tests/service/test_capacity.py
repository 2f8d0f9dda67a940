"""Plans from the load that is held now, and observations that record it."""

import pytest

from tests.support.checks import (
    admitted,
    create,
    in_background,
    observations,
    patch,
    problem,
    read,
    side_by_side,
)
from tests.support.scripted import Pause
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

NEVER = 3600


def learn(server, *given):
    server.http.post("/v1/feedback?wait=true", json={"observations": given}).raise_for_status()


def teach(server, **floors):
    """Give each provider of `ran` a history with a sharp floor."""
    pairs = [(f"ran-{id[1:]}", floor) for id, floor in floors.items()]
    asks = [(id, d, d >= floor) for id, floor in pairs for d in range(1, 120)]
    learn(server, *({"provider": id, "delay_ms": d, "accepted": yes} for id, d, yes in asks))


def declare(server, id, **capacity):
    response = server.http.patch(f"/v1/providers/{id}", json=capacity)
    assert response.json().items() >= capacity.items()


def home(slice_):
    return slice_["allocations"][0]["provider"]


def release(server, slice_):
    assert server.http.delete(f"/v1/slices/{slice_['id']}").status_code == 204


def test_an_own_observation_has_its_time_and_the_load_beside_it(orchestrate, scripted):
    scripted["ran-0"].capacity = 2
    server = orchestrate("ran-0")
    first = admitted(server, throughput_mbps=30, site="harbour")
    admitted(server, throughput_mbps=5)
    assert create(server, throughput_mbps=7, max_attempts=1).status_code == 409
    release(server, first)
    server.stop()
    server = orchestrate("ran-0")
    admitted(server)
    learn(server, {"provider": "ran-0", "delay_ms": 1, "accepted": False, "site": "quay"})
    seen = observations(server)
    assert [(x["accepted"], x["held_slices"], x["held_mbps"], x["site"]) for x in seen] == [
        (True, 0, 0, "harbour"),
        (True, 1, 30, None),
        (False, 2, 35, None),
        (True, 1, 5, None),
        (False, None, None, "quay"),
    ]
    assert first["created_at"] <= seen[0]["answered_at"] <= seen[0]["time"]
    assert seen[-1]["answered_at"] is None


def test_an_accept_is_not_credited_with_asks_that_were_still_open(orchestrate, scripted):
    scripted["ran-0"].capacity = 2
    scripted["ran-0"].hooks["PUT"] = pause = Pause()
    server = orchestrate("ran-0")
    declare(server, "ran-0", max_concurrent=8)
    requests = in_background(side_by_side, lambda _: create(server, max_attempts=1), range(4), 4)
    eventually(lambda: pause.waiting == 4)
    pause.resume()
    requests.result()
    seen = observations(server)
    assert sorted(x["held_slices"] for x in seen if x["accepted"]) == [0, 1]
    assert all(x["held_slices"] >= 2 for x in seen if not x["accepted"])


def test_a_learnt_capacity_holds_between_rounds_and_a_release_frees_it(orchestrate, scripted):
    scripted["ran-0"].capacity, scripted["ran-1"].min_delay_ms = 3, 20
    server = orchestrate("ran-0", "ran-1", learn_interval=NEVER)
    held = [admitted(server, 10, pin=["ran-0"]) for _ in range(3)]
    for _ in range(6):
        assert create(server, 10, pin=["ran-0"]).status_code == 409
    admitted(server, 30, pin=["ran-1"])
    assert create(server, 15, pin=["ran-1"]).status_code == 409
    learn(server)
    occupancy = server.http.get("/v1/providers/ran-0").json()["occupancy"]
    assert (occupancy["held_slices"], occupancy["learnt"]) == (3, True)
    assert 3 <= occupancy["capacity_slices"] < 4
    asked = len(scripted["ran-0"].puts)
    assert home(admitted(server, 30)) == "ran-1"
    assert len(scripted["ran-0"].puts) == asked
    release(server, held[0])
    again = admitted(server, 10)
    assert (home(again), again["attempts"]) == ("ran-0", 1)
    assert again["predicted_acceptance"] > 0.7
    assert (
        problem(create(server, 10, pin=["ran-0"]), 409, "refused").get("suggested_delay_ms") is None
    )


def test_a_release_lifts_a_cooldown(orchestrate, scripted):
    scripted["ran-0"].capacity = 1
    server = orchestrate("ran-0", "ran-1", learn_interval=NEVER)
    teach(server, r0=5, r1=99)
    first = admitted(server)
    assert [home(admitted(server)) for _ in range(5)] == ["ran-1"] * 5
    assert len(scripted["ran-0"].puts) < 6
    release(server, first)
    assert home(admitted(server)) == "ran-0"


def test_asks_in_flight_count_against_a_declared_capacity(orchestrate, scripted):
    scripted["ran-0"].hooks["PUT"] = scripted["ran-1"].hooks["PUT"] = pause = Pause()
    server = orchestrate("ran-0", "ran-1", learn_interval=NEVER)
    teach(server, r0=5, r1=99)
    declare(server, "ran-0", capacity_mbps=250, max_concurrent=8)
    declare(server, "ran-1", max_concurrent=8)
    slices = [in_background(admitted, server, throughput_mbps=100) for _ in range(5)]
    eventually(lambda: pause.waiting == 5)
    pause.resume()
    assert sorted(home(each.result()) for each in slices) == ["ran-0"] * 2 + ["ran-1"] * 3
    occupancy = server.http.get("/v1/providers/ran-0").json()["occupancy"]
    assert (occupancy["held_mbps"], occupancy["fill"], occupancy["learnt"]) == (200, 0.8, False)
    # A slice's own reservation gives way to the one that replaces it.
    own = next(each.result() for each in slices if home(each.result()) == "ran-0")
    assert home(patch(server, own, throughput_mbps=150).json()) == "ran-0"


def test_replicas_see_each_others_load(orchestrate, scripted, postgres, monkeypatch):
    monkeypatch.setattr("railslice.store.load._NO_BURDEN_S", NEVER)
    db = postgres.new_database()
    one, other = (orchestrate("ran-0", "ran-1", db=db, learn_interval=NEVER) for _ in range(2))
    teach(one, r0=5, r1=99)
    declare(one, "ran-0", capacity_slices=2)
    learn(other)
    slices = [admitted(server) for server in (one, other, one, other)]
    assert list(map(home, slices)) == ["ran-0", "ran-0", "ran-1", "ran-1"]
    release(other, slices[0])
    assert home(admitted(one)) == "ran-0"
    assert [each["held_slices"] for each in observations(one)[-5:]] == [0, 1, 0, 1, 1]


def test_scarce_room_is_spared_but_never_in_the_last_attempt(orchestrate, scripted):
    server = orchestrate("ran-0", "ran-1", learn_interval=NEVER)
    teach(server, r0=5, r1=70)
    declare(server, "ran-0", capacity_slices=4)
    for _ in range(3):
        admitted(server, 10)
    learn(server)
    plan = server.http.post("/v1/plans", json={"delay_ms": 100}).json()
    loose = admitted(server)
    assert home(plan) == home(loose) == "ran-1"
    assert [(x["provider"], "10 ms" in x["reason"]) for x in plan["spared"]] == [("ran-0", True)]
    assert read(server, loose["id"])["spared"] == plan["spared"]
    scripted["ran-1"].capacity = 0
    last = admitted(server, max_attempts=2)
    assert (home(last), last["spared"]) == ("ran-0", [])


@pytest.mark.parametrize("others", [[], ["ran-1"]])
def test_a_stale_estimate_is_tested_instead_of_refusing_for_ever(
    orchestrate, scripted, monkeypatch, others
):
    server = orchestrate("ran-0", *others)
    teach(server, r0=500)

    asks = [(id, yes) for id in others for yes in [True, False] * 20]
    learn(server, *({"provider": id, "delay_ms": 50, "accepted": yes} for id, yes in asks))

    for _ in range(2):
        problem(create(server, 50, min_acceptance=0.95), 422, "infeasible")
    assert scripted["ran-0"].puts == []
    staleness = server.service.advisor._staleness
    monkeypatch.setitem(staleness._doubted_at, "ran-0", 0)
    monkeypatch.setitem(server.service.learner.heard_at, "ran-0", 0)
    assert server.http.post("/v1/plans", json={"delay_ms": 50, "min_acceptance": 0.95}).is_error
    tested = admitted(server, 50, min_acceptance=0.95)
    assert (home(tested), tested["predicted_acceptance"] < 0.95) == ("ran-0", True)
    problem(create(server, 50, min_acceptance=0.99999), 422, "infeasible")
