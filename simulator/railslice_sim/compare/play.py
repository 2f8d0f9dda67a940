"""Plays one method through one run of a world."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from railslice.planning import Ask, InfeasibleError, Plan, Progress, Sla, Snapshot
from railslice_controller.world import Scenario, World
from railslice_sim.compare.baselines import true_acceptance
from railslice_sim.compare.clock import timed
from railslice_sim.compare.methods import Baseline, Learner, Method

_ANSWER_STREAM = 0x414E53


@dataclass(frozen=True)
class Step:
    """One request. All but `admitted` and `attempts` describe its first attempt."""

    step: int
    asks: dict[str, float]
    true_acceptance: float
    predicted_acceptance: float | None
    admitted: bool
    attempts: int
    plan_ms: float
    learn_ms: float


class _Request:
    """One step's request, and the providers' answers to it."""

    def __init__(self, world: World, step: int, held: Counter[str]) -> None:
        self.world, self.step, self.held = world, step, held
        self.budget_ms, throughput_mbps = world.request(step)
        self.throughput_mbps = throughput_mbps or 0.0
        self.attempts = 0
        self.granted: dict[str, float] = {}
        # Every method meets the same luck, which makes their differences less noisy.
        self._luck = np.random.default_rng([_ANSWER_STREAM, world.seed, step])

    def chance(self, asks: dict[str, float]) -> float:
        return true_acceptance(self.world, asks, self.step, self.throughput_mbps, self.held)

    def attempt(self, asks: dict[str, float]) -> dict[str, bool]:
        """Put the asks to their providers; one that is already granted is not asked again."""
        self.attempts += 1
        answers = {
            id: luck < self.chance({id: delay_ms})
            for (id, delay_ms), luck in zip(
                asks.items(), self._luck.random(len(asks)).tolist(), strict=True
            )
            if self.granted.get(id) != delay_ms
        }
        self.granted = {id: delay_ms for id, delay_ms in asks.items() if answers.get(id, True)}
        return answers


def _asks(plan: Plan) -> dict[str, float]:
    return {allocation.provider: allocation.delay_ms for allocation in plan.allocations}


def _serve_baseline(method: Baseline, request: _Request) -> Step:
    asks, plan_ms = timed(partial(method.asks, request.world, request.step, request.held))
    admitted = all(request.attempt(asks).values())
    return Step(request.step, asks, request.chance(asks), None, admitted, 1, plan_ms, 0.0)


class _Orchestrator:
    """Learns, plans and retries as the service does, without the network."""

    def __init__(self, method: Learner, scenario: Scenario, seed: int) -> None:
        self._planner = method.planner(scenario, seed)
        self._sees_throughput = not method.delay_only
        self._max_attempts = 1 if method.preset == "paper" else method.attempts

    def _listen(self, request: _Request) -> bool:
        """Observe the step's background feedback, and tell whether there was any."""
        heard = False
        for id in self._planner.providers:
            delays, throughputs, accepted = request.world.providers[id].samples(
                request.step, request.held[id]
            )
            seen = throughputs if self._sees_throughput else None
            self._planner.observe_many([id] * len(delays), delays, accepted, seen)
            heard |= len(delays) > 0
        return heard

    def _learn(self) -> Snapshot:
        self._planner.learn()
        return self._planner.snapshot()

    def serve(self, request: _Request) -> Step:
        heard = self._listen(request)
        snapshot, learn_ms = timed(self._learn)
        throughput_mbps = (self._sees_throughput and request.throughput_mbps) or None
        sla = Sla(request.budget_ms, throughput_mbps=throughput_mbps)
        first, plan_ms = timed(partial(snapshot.plan, sla, explore=True))
        plan = first
        refused: list[Ask] = []
        while True:
            asks = _asks(plan)
            answers = request.attempt(asks)
            # Where providers share feedback, every method gets just that, so all learn alike.
            if not heard:
                for id, accepted in answers.items():
                    self._planner.observe(id, asks[id], accepted, throughput_mbps)
            admitted = all(answers.values())
            if admitted or request.attempts == self._max_attempts:
                break
            refused += [Ask(id, asks[id]) for id, accepted in answers.items() if not accepted]
            progress = Progress([Ask(*granted) for granted in request.granted.items()], refused)
            try:
                plan = snapshot.plan(sla, explore=True, progress=progress)
            except InfeasibleError:
                break
        asks = _asks(first)
        return Step(
            request.step,
            asks,
            request.chance(asks),
            first.predicted_acceptance,
            admitted,
            request.attempts,
            plan_ms,
            learn_ms,
        )


def play(scenario: Scenario, seed: int, method: Method, steps: int | None = None) -> Iterator[Step]:
    """Yield each step's result. A step's feedback is learnt before its request is planned.

    An admitted slice adds to its providers' load for the next `scenario.hold_steps` steps.
    """
    world = World(scenario, seed)
    serve: Callable[[_Request], Step]
    if isinstance(method, Learner):
        serve = _Orchestrator(method, scenario, seed).serve
    else:
        serve = partial(_serve_baseline, method)
    slices: deque[list[str]] = deque(maxlen=scenario.hold_steps)
    for step in range(steps or scenario.steps):
        request = _Request(world, step, Counter(id for providers in slices for id in providers))
        result = serve(request)
        slices.append(list(request.granted) if result.admitted else [])
        yield result
