"""The methods that can be compared."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from railslice.planning import Planner
from railslice.planning.risk import RiskModel
from railslice.planning.solvers import Raes, Solver
from railslice.plugins import import_class
from railslice_controller.world import Request, Scenario, World
from railslice_proto.errors import InputError
from railslice_sim.compare.baselines import Held, naive_asks, optimal_asks
from railslice_sim.compare.oracles import cheapest_fit, fastest_first, slowest_fit

_RADE_STREAM = 0x52414445


@dataclass(frozen=True)
class Baseline:
    """A method that learns nothing and makes one attempt."""

    name: str
    asks: Callable[[World, Request, Held], dict[str, float]]


@dataclass(frozen=True)
class RandomRetry:
    """NRA, which draws another provider in each domain that refused."""

    name: str
    attempts: int = 3


@dataclass(frozen=True)
class Learner:
    """A method that is a `Planner`. Classes are named by import path, so workers can load them."""

    name: str
    preset: str = "default"
    risk_model: str | None = None
    solver: str | None = None
    refine_all: bool = False
    exhaustive: bool = False
    one_provider: bool = False
    delay_only: bool = False
    load_blind: bool = False
    site_blind: bool = False
    price_blind: bool = False
    calendar: bool = True
    measures: bool = True
    look_ahead: bool = True
    attempts: int = 3

    def planner(self, scenario: Scenario, seed: int) -> Planner:
        providers = scenario.providers()
        if self.one_provider:
            rng = np.random.default_rng([_RADE_STREAM, seed])
            providers = {domain: [ids[rng.integers(len(ids))]] for domain, ids in providers.items()}
        solver = import_class(self.solver, Solver)
        return Planner(
            providers,
            preset=self.preset,
            seed=seed,
            risk_model=import_class(self.risk_model, RiskModel),
            solver=Raes(refine_all=self.refine_all) if self.exhaustive else solver,
            refine_all=self.refine_all and not self.exhaustive,
        )


@dataclass(frozen=True)
class Agent:
    """A user's `Policy`, played through the Gymnasium environment."""

    name: str
    policy: str

    def policy_class(self) -> Any:
        if not find_spec("gymnasium"):
            raise InputError("--policy needs Gymnasium: in a clone, run pip install -e '.[gym]'")
        from railslice_sim.gym import Policy

        found = import_class(self.policy, Policy)
        if inspect.isabstract(found):
            raise InputError(f"{self.policy!r} must define act")
        return found


Method = Baseline | RandomRetry | Learner | Agent

ORACLES = ("fastest-first", "slowest-fit", "cheapest-fit")
FOR_RULES = ("random-retry", "load-blind", "myopic", *ORACLES)
"""Unless methods are named, these run only where providers decide by rule."""
_OWN = {"custom": "--risk-model or --solver", "policy": "--policy"}
EVERYWHERE = ("railslice", *_OWN)

DESCRIPTIONS = {
    "nra": "Random providers and an even split.",
    "random-retry": "Random providers and an even split, drawn again in each domain that refused.",
    "rade": "Our own baseline: the published risk model and split, on providers drawn once.",
    "rails": "The published method: MLPs trained by OGD, an SLSQP split and iterated local search.",
    "raes": "The published risk model and split, trying every selection of providers.",
    "delay-only": "Railslice's default, blind to throughput.",
    "load-blind": "Railslice's default, never told what it holds at each provider.",
    "site-blind": "Railslice's default, never told the site of a request or an answer.",
    "unmeasured": "Railslice's default, never told what providers deliver.",
    "myopic": "Railslice's default, without the bid prices that keep room for tight requests.",
    "price-blind": "Railslice's default, with the objective `likeliest` for every request.",
    "no-calendar": "Railslice's default, which confirms every booking and keeps no room for it.",
    "railslice": "Railslice's default risk model and exact solver, with retries.",
    "custom": "Railslice's default, with your own risk model or solver in its place.",
    "policy": "Your own policy, played through the Gymnasium environment. One attempt.",
    "opt": "The best plan under the true curves, which no orchestrator can see. One attempt.",
    "fastest-first": "An oracle that takes each domain's fastest provider with room.",
    "slowest-fit": "An oracle that takes the slowest providers that fit the budget and have room.",
    "cheapest-fit": "An oracle that takes the cheapest providers with room that fit the budget.",
}


def choose_methods(
    names: Sequence[str] = (),
    *,
    attempts: int = 3,
    refine_all: bool = False,
    risk_model: str | None = None,
    solver: str | None = None,
    policy: str | None = None,
) -> list[Method]:
    """Return the named methods, or all. A user's own classes are always among them."""
    known: list[Method] = [
        Baseline("nra", naive_asks),
        RandomRetry("random-retry", attempts),
        Learner("rade", "paper", refine_all=refine_all, one_provider=True),
        Learner("rails", "paper", refine_all=refine_all),
        Learner("raes", "paper", refine_all=refine_all, exhaustive=True),
        Learner("delay-only", delay_only=True, attempts=attempts),
        Learner("load-blind", load_blind=True, attempts=attempts),
        Learner("site-blind", site_blind=True, attempts=attempts),
        Learner("unmeasured", measures=False, attempts=attempts),
        Learner("myopic", look_ahead=False, attempts=attempts),
        Learner("price-blind", price_blind=True, attempts=attempts),
        Learner("no-calendar", calendar=False, attempts=attempts),
        Learner("railslice", attempts=attempts),
    ]
    if risk_model or solver:
        custom = Learner("custom", risk_model=risk_model, solver=solver, attempts=attempts)
        custom.planner(Scenario(), 0)  # A class that cannot be used fails now, not after a wait.
        known.append(custom)
    if policy:
        known.append(agent := Agent("policy", policy))
        agent.policy_class()
    known += [
        Baseline("opt", optimal_asks),
        Baseline("fastest-first", fastest_first),
        Baseline("slowest-fit", slowest_fit),
        Baseline("cheapest-fit", cheapest_fit),
    ]
    choices = [method.name for method in known]
    for name in names:
        if name in _OWN and name not in choices:
            raise InputError(f"the method {name!r} needs {_OWN[name]}")
        if name not in choices:
            raise InputError(f"there is no method {name!r}; choose from {', '.join(choices)}")
    return [method for method in known if not names or method.name in (*names, *_OWN)]
