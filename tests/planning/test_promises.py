"""Planning for slices that are accepted and kept."""

import math

import pytest

from railslice.planning import InfeasibleError, Load, Planner, Sla, priors
from railslice_proto.errors import InputError
from tests.planning.known import delays, known_planner, providers


def deliver(planner, provider, promised_ms, delivered_ms, times=3):
    for _ in range(times):
        planner.observe_delivery(provider, promised_ms, delivered_ms)
    planner.learn()


@pytest.fixture
def planner():
    planner = known_planner({"a": [1, 15]})
    deliver(planner, "a0", 10, 30)
    return planner


def test_a_provider_is_trusted_with_what_it_delivers_and_no_less(planner):
    assert providers(planner.plan(25)) == ["a1"]
    assert providers(planner.plan(35)) == ["a0"]


def test_the_split_makes_room_for_what_is_delivered():
    planner = known_planner({"a": [1], "b": [1]})
    assert delays(planner.plan(50))[0] == pytest.approx(25, abs=0.5)
    deliver(planner, "a0", 25, 30)
    assert 30 < delays(planner.plan(50))[0] < 35


def test_predictions_stay_the_chance_of_acceptance(planner):
    honest = pytest.approx(known_planner({"a": [1]}).plan(25).predicted_acceptance)
    assert planner.plan(25, pin=["a0"]).predicted_acceptance == honest
    assert planner.snapshot().runners_up(Sla(25), 1)[0].predicted_acceptance == honest
    with pytest.raises(InfeasibleError, match="allowing for broken promises"):
        planner.plan(25, pin=["a0"], min_acceptance=0.9)


def test_kept_promises_change_no_plan():
    planner = known_planner({"a": [1, 15], "b": [5]})
    before = planner.plan(40)
    deliver(planner, "a0", 50, 50.5)
    assert planner.plan(40) == before


def test_promises_count_while_another_provider_is_full():
    planner = known_planner({"a": [1, 15, 1]}, terms={"a2": {"capacity_slices": 1}})
    deliver(planner, "a0", 10, 30)
    assert providers(planner.plan(25, load={"a2": Load(1)})) == ["a1"]


def test_a_broken_promise_is_forgotten_and_the_provider_gets_another_chance(planner, monkeypatch):
    monkeypatch.setattr(priors, "FADING_ROUNDS", 5)
    chosen = []
    for _ in range(40):
        deliver(planner, "a1", 25, 24, times=1)
        chosen += providers(planner.plan(25))
    assert (chosen[5], chosen[-1]) == ("a1", "a0")


def test_deliveries_are_saved_and_leave_with_their_provider():
    planner = Planner({"a": ["first", "rash"]})
    trusting = planner.snapshot().smallest_budget(Sla(1, pin=["rash"]))
    deliver(planner, "rash", 10, 3000)
    planner.observe_delivery("rash", 10, 6000)
    loaded = Planner.load(planner.dump())
    loaded.remove_provider("first")
    assert trusting < 3000 < loaded.snapshot().smallest_budget(Sla(1)) < 6000
    loaded.learn()
    assert loaded.snapshot().smallest_budget(Sla(1, min_acceptance=0.85)) > 6000


@pytest.mark.parametrize("given", [("nobody", 1, 1), ("a0", -1, 1), ("a0", 1, math.nan)])
def test_a_bad_delivery_is_refused(planner, given):
    with pytest.raises(InputError):
        planner.observe_delivery(*given)
