import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from railslice.planning import Ask, InfeasibleError, Planner, Sla, archive
from railslice.planning.solvers import Solver
from railslice_proto.errors import InputError
from railslice_sim.planning_bench.instances import KnownModel
from tests.planning.known import known_planner, providers

DOMAINS = {"ran": ["slow", "fast"], "core": ["only"]}
NEEDS_MS = {"slow": 60, "fast": 20, "only": 30}


def teach(planner, rounds=1, needs_ms=NEEDS_MS):
    delays = np.random.default_rng(0).uniform(10, 100, 60)
    for _ in range(rounds):
        for provider, need in needs_ms.items():
            planner.observe_many([provider] * len(delays), delays, delays > need)
        planner.learn()


@pytest.fixture(params=["default", "paper"])
def planner(request):
    planner = Planner(DOMAINS, preset=request.param)
    teach(planner, rounds=8)
    return planner


def test_learns_whom_to_ask(planner):
    plan = planner.plan(80)
    assert providers(plan) == ["fast", "only"]
    assert all(each.delay_ms > NEEDS_MS[each.provider] for each in plan.allocations)


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("budget", [0.01, 100, 60_000])
def test_plans_with_no_history(preset, budget):
    plan = Planner(DOMAINS, preset=preset).plan(budget)
    assert all(0.2 * budget < each.delay_ms < 0.8 * budget for each in plan.allocations)


def test_a_snapshot_outlives_later_changes(planner):
    snapshot, twin = planner.snapshot(), Planner.load(planner.dump())
    planner.learn()
    assert planner.snapshot() is snapshot
    teach(planner, 3, {"fast": 90})
    planner.remove_provider("slow")
    assert snapshot.plan(Sla(80)) == twin.plan(80)
    assert snapshot.plan(Sla(80)) is snapshot.plan(Sla(80))


def test_threads_share_a_snapshot():
    slas = [Sla(budget) for budget in np.geomspace(0.01, 60_000, 300)]
    alone, shared = (known_planner({"a": [1, 5], "b": [9]}).snapshot() for _ in range(2))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(shared.plan, slas)) == list(map(alone.plan, slas))


def test_providers_come_and_go_without_a_round(planner):
    before = planner.plan(80, pin=["fast"]).predicted_acceptance
    planner.add_provider("fast", "ran", price=7)
    planner.remove_provider("slow")
    plan = planner.plan(80)
    assert (plan.cost, plan.predicted_acceptance) == (7, pytest.approx(before, abs=0.01))
    planner.add_provider("new", "edge")
    assert providers(planner.plan(80)) == ["fast", "only", "new"]
    assert planner.providers == {"fast": "ran", "only": "core", "new": "edge"}


def test_pending_feedback_stays_with_its_provider_when_another_leaves():
    planner = Planner({"ran": ["leaves", "good", "bad"]})
    for provider in ["leaves", "good", "bad"] * 20:
        planner.observe(provider, 30, provider == "good")
    planner.remove_provider("leaves")
    planner.learn()
    acceptance, low, high = planner.snapshot().provider_curves(["good", "bad"], [30])
    assert acceptance[0, 0] > 0.6 > 0.4 > acceptance[1, 0]
    assert (low <= high).all()


def test_a_loaded_planner_goes_on_like_the_original(planner):
    planner.add_provider("fast", "ran", price=2, availability=99.9, no_interconnect=["absent"])
    planner.observe("fast", 25, False, 100)
    loaded = Planner.load(planner.dump())
    assert loaded.preset == planner.preset
    for each in planner, loaded:
        teach(each)
    assert loaded.plan(80) == planner.plan(80)


def test_unreadable_and_newer_states_are_refused(monkeypatch):
    data = Planner(DOMAINS).dump()
    for damaged in b"", b"not a planner", data[: len(data) // 2], archive.pack({}, {}):
        with pytest.raises(InputError, match="saved planner"):
            Planner.load(damaged)
    monkeypatch.setattr(archive, "VERSION", archive.VERSION - 1)
    with pytest.raises(InputError, match="newer release"):
        Planner.load(data)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: p.plan(0), "delay_ms"),
        (lambda p: p.plan(math.nan), "delay_ms"),
        (lambda p: p.plan(True), "delay_ms"),
        (lambda p: p.plan("20"), "delay_ms"),
        (lambda p: p.plan(20, max_price=3), "no 'max_price'"),
        (lambda p: p.plan(20, availability=101), "availability"),
        (lambda p: p.plan(20, domains=[]), "at least one"),
        (lambda p: p.plan(20, domains=["a", "a"]), "repeats 'a'"),
        (lambda p: p.plan(20, domains=["typo"]), "'typo'"),
        (lambda p: p.plan(20, pin="a0"), "list of names"),
        (lambda p: p.plan(20, exclude=["typo"]), "exclude: .*'typo'"),
        (lambda p: p.plan(20, domains=["a"], pin=["b0"]), "pin: 'b0'"),
        (lambda p: p.observe("typo", 5, True), "'typo'"),
        (lambda p: p.observe("a0", -1, True), "delay_ms"),
        (lambda p: p.observe("a0", 5, "no"), "accepted"),
        (lambda p: p.observe("a0", 5, 0.5), "accepted"),
        (lambda p: p.observe_many(["a0"], [1, 2], [True]), "differ in length"),
        (lambda p: p.add_provider("a0", "b"), "is in 'a'"),
        (lambda p: p.add_provider("c0", "c", price=-1), "price"),
        (lambda p: p.remove_provider("typo"), "'typo'"),
        (lambda p: Planner({"ran": "a0"}), "list of names"),
        (lambda p: Planner({"ran": []}), "no providers"),
        (lambda p: Planner(["a0"]), "must map"),
        (lambda p: Planner(preset="best"), "default, paper"),
        (lambda p: Planner(solver="exact"), "must be a Solver"),
        (lambda p: Planner(solver=Solver), "Solver must define solve"),
        (lambda p: Planner(risk_model=KnownModel), r"made as KnownModel\(seed=...\)"),
        (lambda p: Ask("a0", math.nan), "delay_ms"),
        (lambda p: known_planner({"a": [1]}, ceiling=2).plan(50), "Ramps.* from 0 to 1"),
        (lambda p: known_planner({"a": [math.nan]}).plan(50), "Ramps.* from 0 to 1"),
        (lambda p: Planner(refine_all=True), "paper preset"),
    ],
)
def test_bad_arguments_name_their_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(known_planner({"a": [1], "b": [1]}))


def test_no_providers():
    with pytest.raises(InfeasibleError, match="no providers"):
        Planner().plan(20)


def test_the_default_preset_imports_neither_torch_nor_scipy():
    code = """
import sys
from railslice.planning import Planner
planner = Planner({"ran": ["a"], "core": ["b"]})
planner.observe("a", 5, True)
planner.learn()
planner.plan(20, max_cost=1)
assert not {"torch", "scipy"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)
