"""One run of a world: its requests, the providers' answers, what is held, and the score."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from railslice_controller.world import NOTHING, Circuit, Holdings, Request, Scenario, World
from railslice_controller.world.truth import Samples
from railslice_sim.compare.baselines import true_acceptance
from railslice_sim.compare.delivery import held_steps, steps_within_sla, verdicts

_ANSWER_STREAM = 0x414E53


@dataclass(frozen=True)
class Step:
    """One request. `asks`, the acceptances and `plan_ms` describe its first attempt.

    `calls` counts the reservations asked for and the releases of those granted. `carried_mbps`
    is its part of the run's mean throughput: its own, times the share of the run that it was held.
    `held_steps` and `steps_within_sla` are counted only where providers over-promise. `cost` is
    the price of an admitted slice. A booking is `confirmed` or not when it is made, in `step`, with
    a `forecast` of its start.
    """

    step: int
    asks: dict[str, float]
    true_acceptance: float
    predicted_acceptance: float | None
    admitted: bool
    attempts: int
    plan_ms: float
    learn_ms: float
    calls: int = 0
    carried_mbps: float = 0.0
    held_steps: int = 0
    steps_within_sla: int = 0
    cost: float = 0.0
    confirmed: bool | None = None
    forecast: float | None = None


class Negotiation:
    """One request, and the providers' answers to it. A booking's `step` is that of its start."""

    def __init__(self, world: World, request: Request, held: dict[str, Holdings]) -> None:
        self.world, self.request, self.held = world, request, held
        self.throughput_mbps = request.throughput_mbps or 0.0
        self.attempts = self.calls = 0
        self.granted: dict[str, float] = {}
        # Every method meets the same luck, which makes their differences less noisy.
        self._luck = np.random.default_rng(
            [_ANSWER_STREAM, world.seed, request.step, request.number]
        )

    @property
    def admitted(self) -> bool:
        return len(self.granted) == len(self.world.scenario.domains)

    def chance(self, asks: dict[str, float]) -> float:
        step, site = self.request.step, self.request.site
        return true_acceptance(self.world, asks, step, self.throughput_mbps, self.held, site)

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
        self.calls += len(answers) + sum(answers.values())
        self.granted = {id: delay_ms for id, delay_ms in asks.items() if answers.get(id, True)}
        return answers


class News(NamedTuple):
    """What an orchestrator is told as a step begins.

    `shared` has each provider's answers to other customers, with their sites. A verdict is a
    provider, a promised and a delivered delay, and comes in the step after its last measurement.
    """

    shared: dict[str, tuple[Samples, list[str | None]]]
    verdicts: list[tuple[str, float, float]]
    step: int


class Episode:
    """Whoever plays it settles each negotiation before taking the next."""

    def __init__(
        self, scenario: Scenario, seed: int, steps: int | None = None, start: int = 0
    ) -> None:
        self.world, self.steps = World(scenario, seed), steps or scenario.steps
        self._step = start - 1
        self._waiting: deque[Request] = deque()
        self._booked: dict[int, list[Request]] = defaultdict(list)
        self._held: dict[str, Holdings] = {}
        self._ending: dict[int, list[tuple[str, Circuit]]] = defaultdict(list)
        self._verdicts: dict[int, list[tuple[str, float, float]]] = defaultdict(list)

    def advance(
        self,
        listener: Callable[[News], None] | None,
        *,
        past_the_end: bool = False,
        book: Callable[[Request], object] | None = None,
    ) -> Negotiation | None:
        """Return the next request, once the `listener` has had the news of each step up to it.

        `book` hears of a booking when it is made. It is returned at its start, before that step's
        new requests, and the run goes on until the last has started.
        """
        while not self._waiting:
            for id, circuit in self._ending.pop(self._step, ()):
                self._held[id] = self._held[id].minus(circuit)
            self._step += 1
            over = self._step >= self.steps and not past_the_end
            if over and not self._booked:
                return None
            due = self._verdicts.pop(self._step, [])
            if listener:
                listener(News(dict(self._shared(self._step)), due, self._step))
            self._waiting.extend(self._booked.pop(self._step, ()))
            for request in () if over else self.world.requests(self._step):
                if request.lead_steps:
                    later = request._replace(step=request.step + request.lead_steps)
                    self._booked[later.step].append(later)
                    if book:
                        book(later)
                else:
                    self._waiting.append(request)
        return Negotiation(self.world, self._waiting.popleft(), self._held)

    def _shared(self, step: int) -> Iterator[tuple[str, tuple[Samples, list[str | None]]]]:
        for id, truth in self.world.providers.items():
            samples = truth.samples(step, self._held.get(id, NOTHING))
            if count := len(samples.delay_ms):
                yield id, (samples, truth.sample_sites(count))

    def settle(self, negotiation: Negotiation, asks: dict[str, float]) -> Step:
        """Score a request by the `asks` of its first attempt.

        An admitted slice adds to its providers' load until the end of its last step.
        """
        world, steps, request = self.world, self.steps, negotiation.request
        granted = negotiation.granted if negotiation.admitted else {}
        measured = bool(granted) and world.scenario.over_promising is not None
        share_held = min(request.hold_steps, max(steps - request.step, 0)) / steps
        result = Step(
            request.step - request.lead_steps,
            asks,
            negotiation.chance(asks) if asks else 0.0,
            None,
            negotiation.admitted,
            negotiation.attempts,
            0.0,
            0.0,
            negotiation.calls,
            negotiation.admitted * negotiation.throughput_mbps * share_held,
            len(held_steps(request, steps)) if measured else 0,
            steps_within_sla(world, request, granted, steps) if measured else 0,
            sum(world.providers[id].price for id in granted),
        )
        for step, verdict in verdicts(world, request, granted, steps) if measured else ():
            self._verdicts[step + 1].append(verdict)
        for id in granted:
            before = self._held.get(id, NOTHING)
            circuit = (
                world.providers[id]
                .at(request.site)
                .circuit(request.step, negotiation.throughput_mbps, before)
            )
            self._held[id] = before.plus(circuit)
            self._ending[request.step + request.hold_steps].append((id, circuit))
        return result
