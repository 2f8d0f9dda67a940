"""A plan says what the models cannot know, and why a runner-up that looks better lost."""

import pytest
from starlette.responses import Response

from tests.service.test_methods import OWN_SOLVER, plan
from tests.support.checks import configure, create, provider, providers_of, register
from tests.support.pages import teach
from tests.support.scripted import answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


def is_down(server, id):
    return provider(server, id)["health"] == "down"


def chances(candidates):
    return [each["predicted_acceptance"] for each in candidates]


def test_a_plan_that_needs_a_provider_that_is_down_promises_nothing(orchestrate, scripted):
    server = orchestrate("ran-0", "ran-1", "core-0")
    teach(server, ran_0=5, ran_1=5, core_0=5)
    before = plan(server, runners_up=1, curve_points=3)
    assert (before["down"], before["warnings"], len(before["runners_up"])) == ([], [], 1)
    scripted["core-0"].die()
    eventually(lambda: is_down(server, "core-0"))
    now = plan(server, runners_up=1, curve_points=3)
    assert (now["predicted_acceptance"], now["down"], now["runners_up"]) == (0, ["core-0"], [])
    assert before["predicted_acceptance"] > 0.9
    assert chances(now["allocations"]) == [chances(before["allocations"])[0], 0]
    assert chances(now["curve"]) == [0, 0, 0]
    assert now["warnings"][0].startswith("core-0 is down: ")
    assert plan(server, 1)["suggested_delay_ms"] is None
    assert plan(server, domains=["ran"])["down"] == []

    register(server, scripted, "core-1")
    around = plan(server, runners_up=3)
    assert [providers_of(each)[1] for each in (around, *around["runners_up"])] == ["core-1"] * 2
    assert "does without providers that are down: core-0" in plan(server, 1)["warnings"][0]
    assert plan(server, pin=["core-0"])["down"] == ["core-0"]
    scripted["core-0"].hooks = {}
    eventually(lambda: plan(server, pin=["core-0"])["predicted_acceptance"] > 0.9)


def test_a_replica_that_has_never_called_it_knows_too(orchestrate, scripted, postgres):
    db = postgres.new_database()
    leader = orchestrate("ran-0", db=db)
    eventually(lambda: scripted["ran-0"].listings)
    other = orchestrate(db=db)
    scripted["ran-0"].die()
    eventually(lambda: is_down(other, "ran-0"))
    assert not other.service.registry.down
    assert plan(other)["down"] == plan(leader)["down"] == ["ran-0"]


def test_one_that_answers_only_its_probes_is_named_as_failing(orchestrate, scripted):
    server = orchestrate("ran-0")
    scripted["ran-0"].hooks["PUT"] = answering(Response(status_code=500))
    assert {create(server).status_code for _ in range(3)} == {503}
    eventually(lambda: "ran-0 is failing" in "".join(plan(server)["warnings"]))


@pytest.mark.parametrize(
    ("settings", "terms", "note"),
    [
        ({}, {}, None),
        ({}, {"min_acceptance": 0.05}, "The likelier ones cost more"),
        ({"solver": OWN_SOLVER}, {}, "The solver EvenSplit missed"),
    ],
)
def test_a_likelier_runner_up_comes_with_the_reason(orchestrate, settings, terms, note):
    server = orchestrate("ran-0", "ran-1", "core-0", **settings)
    teach(server, ran_0=22, ran_1=8, core_0=28)
    configure(server, "ran-1", price=5)
    answer = plan(server, 52, runners_up=1, **terms)
    assert providers_of(answer["runners_up"][0]) != providers_of(answer)
    assert (chances(answer["runners_up"])[0] > answer["predicted_acceptance"]) == bool(note)
    assert note in answer["runners_up_note"] if note else answer["runners_up_note"] is None
