"""The Gymnasium environment, and policies scored through it."""

import copy
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from railslice_controller.world import BUILT_IN, World, load_scenario
from railslice_proto.errors import InputError
from railslice_sim.compare.methods import Agent, Learner
from railslice_sim.compare.play import play
from tests.docs.test_manual import blocks

PLANNED = Agent("policy", f"{Path(__file__).parents[2]}/examples/own_policy.py:Planned")
EVEN = {"provider": [0, 1, 2], "share": [1, 1, 1]}


def make(scenario="pipes", **options):
    return gymnasium.make("railslice_sim.gym:Railslice-v0", scenario=scenario, **options)


def episode(env, seed):
    env.action_space.seed(0)
    results = [env.reset(seed=seed)]
    while len(results) == 1 or not results[-1][3]:
        results.append(env.step(env.action_space.sample()))
    return results


@pytest.mark.parametrize("scenario", BUILT_IN)
@pytest.mark.slow
def test_gymnasium_s_checker_has_no_complaint(scenario, tmp_path):
    (trace := tmp_path / "trace.csv").write_text("step,a,b\n0,11,15\n1,12,14\n2,13,13\n")
    env = make(scenario, history=5, trace=trace if scenario.endswith("-trace") else None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)


@pytest.mark.parametrize("scenario", ["sites", "over-promising", "daily"])
def test_a_seed_repeats_an_episode_which_stays_within_its_space(scenario):
    env = make(scenario, steps=25, history=4)
    first, again, other = (episode(env, seed) for seed in (3, 3, 4))
    assert data_equivalence(first, again, exact=True)
    assert not data_equivalence(first[0], other[0])
    assert all(result[0] in env.observation_space for result in first)
    world = World(load_scenario(scenario), 3)
    assert len(first) - 1 == sum(len(world.requests(step)) for step in range(25))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(EVEN)


@pytest.mark.parametrize("scenario", ["routed", "over-promising"])
def test_a_copy_goes_on_as_the_original_does(scenario):
    env = make(scenario, render_mode=None)
    env.reset(seed=0)
    for _ in range(10):
        env.step(EVEN)
    envs = copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env
    first, *others = ([each.step(EVEN) for _ in range(10)] for each in envs)
    assert all(data_equivalence(first, each, exact=True) for each in others)


def test_without_a_seed_each_episode_is_a_new_world():
    env = make(steps=1)
    assert len({env.reset(seed=seed)[0]["request"][0] for seed in (0, None, None)}) == 3


def test_what_an_orchestrator_cannot_know_changes_no_observation():
    """Capacities and holding times differ here, and neither has shown in an answer yet."""
    pipes = load_scenario("pipes")
    rule = pipes.rule.model_copy(update={"capacity_mbps": (5000, 9000)})
    demand = pipes.demand.model_copy(update={"mean_hold_steps": 5000})
    roomy = pipes.model_copy(update={"rule": rule, "demand": demand})
    one, other = (episode(make(each, steps=6), 2) for each in (pipes, roomy))
    assert one[-1][0]["held"].any()
    assert data_equivalence([x[0] for x in one], [x[0] for x in other], exact=True)


def test_the_answers_and_the_load_follow_an_action():
    env = make("floors")
    budget_ms, mbps, _ = env.reset(seed=1)[0]["request"]
    seen, reward, _, _, info = env.step({"provider": [0, 1, 2], "share": [0.2, 0, 0.6]})
    asks = {"ran-0": budget_ms / 4, "transport-1": 0, "core-2": budget_ms * 3 / 4}
    assert (reward, info["true_acceptance"], info["asks"]) == (0, 0, pytest.approx(asks))
    assert seen["new_answers"].nonzero()[0].tolist() == [0, 7, 14]
    assert seen["answers"][7, 0].tolist() == [0, mbps, 0, 0, 1]
    assert not seen["held"].any()
    while not reward:
        mbps = seen["request"][1]
        seen, reward, *_ = env.step(env.action_space.sample())
    assert seen["held"].sum(axis=0).tolist() == pytest.approx([3, 3 * mbps])


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ([0, 1, 2], "must be a dict"),
        (EVEN | {"provider": [0, 1]}, "3 entries"),
        (EVEN | {"provider": [0, 1, 6]}, "provider must be"),
        (EVEN | {"provider": [0, 1, -1]}, "provider must be"),
        (EVEN | {"provider": [0, 1, 1.5]}, "whole numbers"),
        (EVEN | {"share": [1, 1, np.nan]}, "share must be from 0 to 1"),
    ],
)
def test_a_wrong_action_names_its_cause_and_costs_no_request(action, cause):
    env = make(steps=1).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert env.step(EVEN | {"share": [0, 0, 0]})[3]


@pytest.mark.parametrize(
    ("scenario", "steps"),
    [
        ("paper", 6),
        ("bursts", 5),
        *(
            pytest.param(name, steps, marks=pytest.mark.slow)
            for name, steps in {
                "pipes": 200,
                "daily": 120,
                "routed": 80,
                "sites": 20,
                "contention": 30,
                "over-promising": 50,
                "own-traffic": 50,
            }.items()
        ),
    ],
)
def test_the_planner_plays_through_the_environment_as_in_compare(scenario, steps):
    methods = PLANNED, Learner("railslice", attempts=1)
    runs = (play(load_scenario(scenario), 1000, method, steps) for method in methods)
    for played, direct in zip(*runs, strict=True):
        assert played.asks == pytest.approx(direct.asks)
        assert played.true_acceptance == pytest.approx(direct.true_acceptance)
        same = {
            name: getattr(direct, name)
            for name in ("asks", "true_acceptance", "predicted_acceptance", "plan_ms", "learn_ms")
        }
        assert replace(played, **same) == direct


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_guide_s_programs_run():
    names = {}
    for program in blocks("docs/guides/gymnasium.md", "python"):
        exec(program, names)
    assert names["admitted"] > 0
    check_env(names["flat"], skip_render_check=True)
