"""Creating slices: what is reserved, what is retried and what is said."""

import math

import pytest

from tests.support.checks import (
    admitted,
    create,
    in_background,
    listed,
    observations,
    problem,
    read,
    reservation_ids,
    settles,
)
from tests.support.scripted import Pause
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual

THREE = ("ran-0", "transport-0", "core-0")


def test_a_slice_is_held_in_every_domain(orchestrate, scripted):
    server = orchestrate(*THREE)
    response = create(server, 90, name="factory")
    made = response.json()
    assert (response.status_code, made["state"], made["attempts"]) == (201, "active", 1)
    assert [share["domain"] for share in made["allocations"]] == ["ran", "transport", "core"]
    assert 89.9 < sum(share["delay_ms"] for share in made["allocations"]) <= 90
    for share in made["allocations"]:
        held = scripted[share["provider"]].held
        assert held == {
            share["reservation_id"]: {"slice_id": made["id"], "delay_ms": share["delay_ms"]}
        }
    assert server.http.get(response.headers["location"]).json() == made


def test_all_domains_are_asked_at_once_and_after_the_intent_is_stored(orchestrate, scripted):
    server = orchestrate(*THREE)
    pause = Pause()
    for id in THREE:
        scripted[id].hooks["PUT"] = pause
    request = in_background(create, server)
    eventually(lambda: pause.waiting == 3)
    assert [each["state"] for each in listed(server)] == ["reserving"]
    assert [each["reservations"] for each in server.http.get("/v1/providers").json()["items"]] == [
        1
    ] * 3
    pause.resume()
    assert request.result().status_code == 201


def test_a_refusal_releases_the_other_domains_and_names_each_reason(orchestrate, scripted):
    server = orchestrate(*THREE)
    scripted["core-0"].min_delay_ms = math.inf
    body = problem(create(server), 409, "refused")
    assert scripted.held() == set()
    core = body["domains"][2]
    assert (core["domain"], core["outcome"], core["reason"]) == ("core", "refused", "too tight")
    failed = read(server, body["slice_id"])
    assert (failed["state"], failed["allocations"]) == ("failed", [])
    assert "core-0 refused (too tight)" in failed["reason"]


def test_a_retry_keeps_what_was_accepted_and_moves_to_another_provider(orchestrate, scripted):
    server = orchestrate("ran-0", "core-0", "core-1", learn_interval=1000)
    favourite = server.http.post("/v1/plans", json={"delay_ms": 100}).json()["allocations"][1]
    scripted[favourite["provider"]].min_delay_ms = math.inf
    retried = next(made for _ in range(20) if (made := admitted(server))["attempts"] > 1)
    last = [event["attempt"] for event in retried["history"] if event["attempt"]][-1]
    assert [answer["outcome"] for answer in last["answers"]] == ["kept", "accepted"]
    assert retried["allocations"][1]["provider"] != favourite["provider"]
    settles(server, scripted)


def test_a_refused_provider_is_only_ever_asked_for_a_looser_delay(orchestrate, scripted):
    server = orchestrate("ran-0", "core-0", "core-1")
    for id in ("core-0", "core-1"):
        scripted[id].min_delay_ms = math.inf
    problem(create(server, max_attempts=10), 409, "refused")
    asked = [[put["delay_ms"] for put in scripted[id].puts] for id in ("core-0", "core-1")]
    assert sum(map(len, asked)) > 2
    assert all(delays == sorted(set(delays)) for delays in asked)
    assert scripted.held() == set()


def test_the_paper_preset_makes_one_attempt(orchestrate, scripted):
    server = orchestrate("ran-0", "ran-1", preset="paper")
    scripted["ran-0"].min_delay_ms = scripted["ran-1"].min_delay_ms = math.inf
    body = problem(create(server), 409, "refused")
    assert read(server, body["slice_id"])["attempts"] == 1


def test_own_outcomes_teach_a_hard_threshold(orchestrate, scripted):
    server = orchestrate("ran-0", "core-0")
    scripted["core-0"].min_delay_ms = 70
    for _ in range(25):
        create(server)
        server.http.post("/v1/feedback?wait=true", json={"observations": []})
    plan = server.http.post("/v1/plans", json={"delay_ms": 100}).json()
    assert plan["allocations"][1]["delay_ms"] >= 70
    assert len(observations(server)) == len(scripted["ran-0"].puts + scripted["core-0"].puts)


def test_a_request_can_name_its_domains(orchestrate, scripted):
    server = orchestrate(*THREE)
    made = admitted(server, domains=["core", "ran"])
    assert [share["domain"] for share in made["allocations"]] == ["core", "ran"]
    assert scripted["transport-0"].puts == []


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"domains": ["rna"]}, "domains"),
        ({"pin": ["ran-7"]}, "pin"),
        ({"exclude": ["cor-0"]}, "exclude"),
        ({"throughput_mpbs": 5}, "throughput_mpbs"),
    ],
)
def test_a_typo_is_not_reported_as_a_lack_of_resources(orchestrate, scripted, fields, field):
    server = orchestrate(*THREE)
    assert problem(create(server, **fields), 422, "invalid")["errors"][0]["field"] == field
    assert listed(server) == []
    assert scripted["ran-0"].puts == []


def test_no_providers_is_said_plainly(orchestrate):
    assert "no provider" in problem(create(orchestrate()), 409, "no-providers")["detail"]


def test_throughput_goes_to_the_controllers_and_into_feedback(orchestrate, scripted):
    server = orchestrate("ran-0")
    admitted(server, throughput_mbps=50)
    assert scripted["ran-0"].puts[0]["throughput_mbps"] == 50
    assert [each["throughput_mbps"] for each in observations(server)] == [50]


def test_declared_terms_decide_the_providers(orchestrate, scripted):
    server = orchestrate()
    for id, terms in {
        "ran-cheap": {"price": 1, "availability": 99},
        "ran-solid": {"price": 5, "availability": 99.99, "no_interconnect": ["core-cheap"]},
        "core-cheap": {"price": 1},
        "core-dear": {"price": 3},
    }.items():
        spec = {"domain": id.partition("-")[0], "url": f"{scripted.url}/{id}", **terms}
        server.http.put(f"/v1/providers/{id}", json=spec)

    def chosen(**sla):
        return [share["provider"] for share in admitted(server, **sla)["allocations"]]

    assert chosen(max_cost=2) == ["ran-cheap", "core-cheap"]
    assert chosen(availability=99.9) == ["ran-solid", "core-dear"]
    assert chosen(pin=["core-dear"], exclude=["ran-solid"]) == ["ran-cheap", "core-dear"]
    assert problem(create(server, max_cost=1.5), 422, "infeasible")["constraint"] == "max_cost"
    unlikely = problem(create(server, min_acceptance=1), 422, "infeasible")
    assert "without min_acceptance, or feedback" in unlikely["detail"]


def test_a_hopeless_budget_comes_with_one_that_would_do(stack):
    plan = stack.http.post("/v1/plans", json={"delay_ms": 20}).json()
    assert plan["hopeless"]
    assert 50 < plan["suggested_delay_ms"] < 120
    assert 50 < problem(create(stack, 20), 409, "refused")["suggested_delay_ms"] < 120


def test_a_budget_is_suggested_only_from_providers_that_have_accepted(orchestrate):
    def suggestion(provider, delay_ms, accepted, **sla):
        given = [{"provider": provider, "delay_ms": delay_ms, "accepted": accepted}] * 50
        server.http.post("/v1/feedback?wait=true", json={"observations": given})
        plan = server.http.post("/v1/plans", json={"delay_ms": 5, **sla}).json()
        assert plan["hopeless"]
        return plan["suggested_delay_ms"]

    server = orchestrate("ran-0", "ran-1")
    assert suggestion("ran-0", 20, False, pin=["ran-0"]) is None
    assert suggestion("ran-1", 20, False) is None
    assert suggestion("ran-0", 60, True) > 5
    assert suggestion("ran-0", 5, False) > 5
    assert suggestion("ran-1", 20, False, exclude=["ran-0"]) is None


def test_a_plan_reserves_nothing_and_can_show_its_alternatives(stack):
    request = {"delay_ms": 100, "runners_up": 3, "curve_points": 8}
    plan = stack.http.post("/v1/plans", json=request).json()
    assert (plan["optimal"], plan["hopeless"], len(plan["runners_up"])) == (True, False, 3)
    assert plan["runners_up"][0]["predicted_acceptance"] <= plan["predicted_acceptance"] + 1e-6
    curve = [point["predicted_acceptance"] for point in plan["curve"]]
    assert curve[0] < 0.1 < 0.8 < curve[-1]
    assert reservation_ids(*listed(stack)) == set()
    state = stack.controllers.http.get("/sim/state").json()
    assert not any(provider["held"] for provider in state["providers"].values())


def test_listing_is_paged_newest_first_and_searchable(orchestrate):
    server = orchestrate("ran-0")
    names = ["Ärztehaus", "100% uptime", "a_b", "axb", "plain"]
    ids = [admitted(server, name=name)["id"] for name in names]
    server.http.delete(f"/v1/slices/{ids[4]}")
    seen, query = [], {"limit": 2}
    while query.get("cursor", True):
        page = server.http.get("/v1/slices", params=query).json()
        seen += [each["id"] for each in page["items"]]
        query["cursor"] = page["next_cursor"]
    assert seen == ids[::-1]
    for search, expected in (("äRZ", 0), ("%", 1), ("a_b", 2), (ids[3], 3)):
        assert [each["id"] for each in listed(server, q=search)] == [ids[expected]]
    assert [each["id"] for each in listed(server, state="released")] == [ids[4]]
