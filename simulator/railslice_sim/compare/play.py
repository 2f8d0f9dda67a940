"""Plays one method through one run of a world."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from railslice.planning import Ask, InfeasibleError, Load, Plan, Progress, Sla
from railslice_controller.world import Scenario
from railslice_sim.compare.baselines import naive_asks
from railslice_sim.compare.clock import timed
from railslice_sim.compare.episode import Episode, Negotiation, News, Step
from railslice_sim.compare.methods import Agent, Baseline, Learner, Method, RandomRetry


class _First(NamedTuple):
    """A method's first attempt at a request."""

    asks: dict[str, float]
    predicted_acceptance: float | None
    plan_ms: float
    learn_ms: float = 0.0


def _asks(plan: Plan) -> dict[str, float]:
    return {allocation.provider: allocation.delay_ms for allocation in plan.allocations}


def _serve_baseline(method: Baseline | RandomRetry, negotiation: Negotiation) -> _First:
    choose = method.asks if isinstance(method, Baseline) else naive_asks
    first, plan_ms = timed(
        partial(choose, negotiation.world, negotiation.request, negotiation.held)
    )
    negotiation.attempt(asks := first)
    while (
        isinstance(method, RandomRetry)
        and not negotiation.admitted
        and negotiation.attempts < method.attempts
    ):
        drawn = naive_asks(negotiation.world, negotiation.request, attempt=negotiation.attempts)
        pairs = zip(asks.items(), drawn.items(), strict=True)
        negotiation.attempt(
            asks := dict(old if old[0] in negotiation.granted else new for old, new in pairs)
        )
    return _First(first, None, plan_ms)


class _Orchestrator:
    """Learns, plans and retries as the service does, without the network."""

    def __init__(self, method: Learner, scenario: Scenario, seed: int) -> None:
        self._method = method
        self._planner = method.planner(scenario, seed)
        self._max_attempts = 1 if method.preset == "paper" else method.attempts
        self._heard = False
        self._learn_ms = 0.0

    def learn(self, news: News) -> None:
        """Run a round on the step's shared feedback and our own answers."""
        method, planner = self._method, self._planner
        for verdict in news.verdicts if method.measures else ():
            planner.observe_delivery(*verdict)
        # RADE knows one provider a domain.
        known = planner.providers
        shared = {id: each for id, each in news.shared.items() if id in known}
        for id, ((delays, throughputs, accepted), sites) in shared.items():
            seen = None if method.delay_only else throughputs
            places = None if method.site_blind else sites
            planner.observe_many([id] * len(delays), delays, accepted, seen, sites=places)
        self._heard = bool(shared)
        self._learn_ms = timed(planner.learn)[1] + timed(planner.snapshot)[1]

    def serve(self, negotiation: Negotiation) -> _First:
        method = self._method
        throughput_mbps = None if method.delay_only else negotiation.request.throughput_mbps
        site = None if method.site_blind else negotiation.request.site
        sla = Sla(negotiation.request.budget_ms, throughput_mbps=throughput_mbps, site=site)
        load = (
            {}
            if method.load_blind
            else {id: Load(*each[:2]) for id, each in negotiation.held.items()}
        )
        snapshot = self._planner.snapshot()

        def plan(progress: Progress | None = None) -> Plan:
            ahead = method.look_ahead and negotiation.attempts + 1 < self._max_attempts
            return snapshot.at(load).plan(sla, explore=True, progress=progress, look_ahead=ahead)

        first, plan_ms = timed(plan)
        asks = _asks(first)
        refused: list[Ask] = []
        while True:
            answers = negotiation.attempt(asks)
            # Where providers share feedback, every method gets just that, so all learn alike.
            for id, accepted in () if self._heard else answers.items():
                held = None if method.load_blind else load.get(id, Load())
                self._planner.observe(id, asks[id], accepted, throughput_mbps, load=held, site=site)
            if negotiation.admitted or negotiation.attempts == self._max_attempts:
                break
            refused += [Ask(id, asks[id]) for id, accepted in answers.items() if not accepted]
            try:
                asks = _asks(
                    plan(Progress([Ask(*each) for each in negotiation.granted.items()], refused))
                )
            except InfeasibleError:
                break
        return _First(_asks(first), first.predicted_acceptance, plan_ms, self._learn_ms)


def play(
    scenario: Scenario, seed: int, method: Method, steps: int | None = None, start: int = 0
) -> Iterator[Step]:
    """Yield each request's result. A step's feedback is learnt before its requests are planned."""
    if isinstance(method, Agent):
        from railslice_sim.gym import play_policy

        yield from play_policy(method.policy_class(), scenario, seed, steps)
        return
    if isinstance(method, Learner):
        orchestrator = _Orchestrator(method, scenario, seed)
        serve, learn = orchestrator.serve, orchestrator.learn
    else:
        serve, learn = partial(_serve_baseline, method), None
    episode = Episode(scenario, seed, steps, start)
    while negotiation := episode.advance(learn):
        asks, predicted, plan_ms, learn_ms = serve(negotiation)
        step = episode.settle(negotiation, asks)
        yield replace(step, predicted_acceptance=predicted, plan_ms=plan_ms, learn_ms=learn_ms)
