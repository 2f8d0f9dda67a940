"""Any scenario as a Gymnasium environment. docs/guides/gymnasium.md describes its spaces.

gymnasium.make("railslice_sim.gym:Railslice-v0", scenario="pipes")
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from railslice.planning import checks
from railslice_controller.world import NOTHING, Scenario, load_scenario
from railslice_proto.errors import InputError
from railslice_sim.compare.clock import timed
from railslice_sim.compare.episode import Episode, Negotiation, News, Step

__all__ = ["Policy", "RailsliceEnv"]

Observation = dict[str, NDArray[Any]]
Action = Mapping[str, ArrayLike]

# As many as RAILS keeps in its buffer.
_HISTORY = 300
_MOST_HISTORY = 10_000
# Lower seeds are left for reports.
_DRAWN_SEEDS = 1000, 2**31
_NO_BOUND = float(np.finfo(np.float32).max)


class _Log:
    """Each provider's latest entries, newest first, and how many of them have not been shown."""

    def __init__(self, providers: int, length: int, columns: int) -> None:
        self._entries = np.zeros((providers, length, columns))
        self._new = np.zeros(providers, dtype=np.int64)

    def add(self, row: int, oldest_first: ArrayLike) -> None:
        added, length = np.array(oldest_first, dtype=float)[::-1], self._entries.shape[1]
        self._entries[row] = np.concatenate([added, self._entries[row]])[:length]
        self._new[row] = min(self._new[row] + len(added), length)

    def show(self, name: str) -> Observation:
        new, self._new = self._new, np.zeros_like(self._new)
        return {name: self._entries.copy(), f"new_{name}": new}


class RailsliceEnv(gymnasium.Env[Any, Any]):
    """One step is one request, which gets one attempt. The reward is 1 if it is admitted."""

    def __init__(
        self,
        scenario: str | PathLike[str] | Scenario = "paper",
        *,
        steps: int | None = None,
        history: int = _HISTORY,
        trace: str | PathLike[str] | None = None,
        trace_columns: Sequence[str] | None = None,
        trace_unit: str | None = None,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("the environment renders nothing: leave render_mode out")
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario, trace, trace_columns, trace_unit)
        self._scenario = scenario
        self._steps = scenario.steps if steps is None else checks.count("steps", steps, 10**9)
        self._history = checks.count("history", history, _MOST_HISTORY)
        self._domains = list(scenario.providers().values())
        self._rows = {id: row for row, id in enumerate(itertools.chain(*self._domains))}
        places = scenario.sites or (scenario.rule and scenario.rule.cells)
        self._sites = [None, *(places.names if places else ())]
        self._negotiation: Negotiation | None = None
        self._result: Step | None = None
        providers = len(self._rows)

        def amounts(*shape: int) -> spaces.Box:
            return spaces.Box(0, _NO_BOUND, shape, np.float64)

        self.observation_space = spaces.Dict(
            step=spaces.Box(0, np.iinfo(np.int32).max, (1,), np.int64),
            request=amounts(3),
            held=amounts(providers, 2),
            answers=amounts(providers, history, 5),
            new_answers=spaces.Box(0, history, (providers,), np.int64),
            deliveries=amounts(providers, history, 2),
            new_deliveries=spaces.Box(0, history, (providers,), np.int64),
        )
        self.action_space = spaces.Dict(
            provider=spaces.MultiDiscrete(list(map(len, self._domains))),
            share=spaces.Box(0, 1, (len(self._domains),), np.float64),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin the world that `compare` plays with this seed, or without one a new world."""
        super().reset(seed=seed)
        drawn = int(self.np_random.integers(*_DRAWN_SEEDS)) if seed is None else seed
        self._episode = Episode(self._scenario, drawn, self._steps)
        self._answers = _Log(len(self._rows), self._history, 5)
        self._deliveries = _Log(len(self._rows), self._history, 2)
        observation = self._next()
        if self._negotiation is None:
            raise InputError(f"{self._scenario.name} has no request in these steps; give it more")
        return observation, {}

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if (negotiation := self._negotiation) is None:
            raise gymnasium.error.ResetNeeded("there is no request to decide: call reset")
        request = negotiation.request
        asks = self._asks(action, request.budget_ms)
        site = self._sites.index(request.site)
        for id, accepted in negotiation.attempt(asks).items():
            answer = asks[id], negotiation.throughput_mbps, site, accepted, True
            self._answers.add(self._rows[id], [answer])
        self._result = result = self._episode.settle(negotiation, asks)
        observation = self._next()
        info = {"asks": asks, "true_acceptance": result.true_acceptance}
        return observation, float(result.admitted), False, self._negotiation is None, info

    def _asks(self, action: Action, budget_ms: float) -> dict[str, float]:
        if not isinstance(action, Mapping) or {"provider", "share"} - action.keys():
            raise InputError("an action must be a dict with 'provider' and 'share'")
        chosen = checks.vector("provider", action["provider"], "iu", "whole numbers").tolist()
        shares = checks.numbers("share", action["share"], 1)
        if not len(chosen) == len(shares) == len(self._domains):
            raise InputError(f"provider and share must each have {len(self._domains)} entries")
        if not all(0 <= n < len(ids) for n, ids in zip(chosen, self._domains, strict=True)):
            raise InputError(
                f"provider must be below {list(map(len, self._domains))}, from 0, not {chosen}"
            )
        shares = shares if shares.any() else np.ones_like(shares)
        delays = (shares / shares.sum() * budget_ms).tolist()
        return {ids[n]: delay for ids, n, delay in zip(self._domains, chosen, delays, strict=True)}

    def _hear(self, news: News) -> None:
        for id, ((delays, throughputs, accepted), sites) in news.shared.items():
            places, own = list(map(self._sites.index, sites)), np.zeros(len(sites))
            self._answers.add(self._rows[id], np.c_[delays, throughputs, places, accepted, own])
        for id, promised_ms, delivered_ms in news.verdicts:
            self._deliveries.add(self._rows[id], [(promised_ms, delivered_ms)])

    def _next(self) -> Observation:
        # Past the end too, so that the last observation is a real one to bootstrap from.
        negotiation = self._episode.advance(self._hear, past_the_end=True)
        assert negotiation is not None
        request = negotiation.request
        self._negotiation = negotiation if request.step < self._steps else None
        wanted = request.budget_ms, negotiation.throughput_mbps, self._sites.index(request.site)
        held = np.array([negotiation.held.get(id, NOTHING)[:2] for id in self._rows], dtype=float)
        return {
            "step": np.array([request.step]),
            "request": np.array(wanted, dtype=float),
            # Adding and removing slices leaves rounding errors of either sign.
            "held": np.maximum(held, 0),
            **self._answers.show("answers"),
            **self._deliveries.show("deliveries"),
        }


class Policy(ABC):
    """What `railslice-sim compare --policy` scores. Each run makes a new one."""

    history = _HISTORY

    def __init__(
        self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any], seed: int
    ) -> None:
        self.observation_space, self.action_space, self.seed = observation_space, action_space, seed

    @abstractmethod
    def act(self, observation: Observation) -> Action:
        """Return the action for one request. The next observation has the answers to it."""


def play_policy(
    kind: type[Policy], scenario: Scenario, seed: int, steps: int | None
) -> Iterator[Step]:
    env = RailsliceEnv(scenario, steps=steps, history=kind.history)
    env.action_space.seed(seed)
    policy = kind(env.observation_space, env.action_space, seed)
    (observation, _), over = env.reset(seed=seed), False
    while not over:
        action, plan_ms = timed(partial(policy.act, observation))
        observation, _, _, over, _ = env.step(action)
        assert env._result is not None
        yield replace(env._result, plan_ms=plan_ms)


gymnasium.register("Railslice-v0", entry_point="railslice_sim.gym:RailsliceEnv")
