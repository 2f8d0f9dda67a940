"""Plays one method through one run of a world."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from railslice.learning.diary import ALL_ROOM, Need
from railslice.planning import Ask, InfeasibleError, Load, Plan, Progress, Sla
from railslice_controller.world import Request, Scenario, World
from railslice_proto.fields import Objective
from railslice_sim.compare.baselines import naive_asks
from railslice_sim.compare.bookings import Desk, FirstComeFirstServed, name_of
from railslice_sim.compare.clock import timed
from railslice_sim.compare.episode import Episode, Negotiation, News, Step
from railslice_sim.compare.methods import ORACLES, Agent, Baseline, Learner, Method, RandomRetry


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

    def __init__(self, method: Learner, world: World) -> None:
        self._method = method
        self._planner = planner = method.planner(world.scenario, world.seed)
        self._objective: Objective = (
            "likeliest" if method.price_blind else world.scenario.demand.objective
        )
        terms = {id: truth.terms() for id, truth in world.providers.items()}
        self.desk = Desk(planner, terms, knows_ends=world.scenario.demand.booked_share > 0)
        # Of the bookings that were confirmed.
        self.forecasts: dict[str, float] = {}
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
        self.desk.enter(news.step)

    def _need(self, request: Request) -> Need:
        method = self._method
        sla = Sla(
            request.budget_ms,
            throughput_mbps=None if method.delay_only else request.throughput_mbps,
            site=None if method.site_blind else request.site,
            objective=self._objective,
        )
        return self.desk.need(request, sla, self._max_attempts)

    def book(self, request: Request) -> None:
        need = self._need(request)
        if not self._method.calendar:
            plan = self._planner.snapshot().plan(need.sla, look_ahead=False)
            self.forecasts[need.slice_id] = plan.predicted_acceptance
        elif (forecast := self.desk.confirm(need)) is not None:
            self.forecasts[need.slice_id] = forecast

    def serve(self, negotiation: Negotiation) -> _First:
        need = self._need(negotiation.request)
        first = _First({}, None, 0.0)
        if need.slice_id in self.forecasts or not negotiation.request.lead_steps:
            with suppress(InfeasibleError):
                first = self._negotiate(negotiation, need)
        self.desk.settle(need, list(negotiation.granted) if negotiation.admitted else [])
        return first

    def _negotiate(self, negotiation: Negotiation, need: Need) -> _First:
        method, sla, snapshot = self._method, need.sla, self._planner.snapshot()

        def plan(progress: Progress | None = None) -> Plan:
            left = self._max_attempts - negotiation.attempts
            room = ALL_ROOM if method.load_blind else self.desk.room_now(need, progress)
            return snapshot.at(room.load, room.site_load).plan(
                sla,
                explore=True,
                unavailable=room.full,
                progress=progress,
                look_ahead=method.look_ahead and left > 1,
                attempts_left=left,
            )

        first, plan_ms = timed(plan)
        asks = _asks(first)
        refused: list[Ask] = []
        while True:
            answers = negotiation.attempt(asks)
            # Where providers share feedback, every method gets just that, so all learn alike.
            for id, accepted in () if self._heard else answers.items():
                load, site_load = (
                    None if method.load_blind else self.desk.held(site).get(id, Load())
                    for site in (None, sla.site)
                )
                answer = id, asks[id], accepted, sla.throughput_mbps
                self._planner.observe(*answer, load=load, site=sla.site, site_load=site_load)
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
    episode = Episode(scenario, seed, steps, start)
    learn: Callable[[News], None] | None = None
    book: Callable[[Request], object] | None = None
    forecasts: dict[str, float] = {}
    with ExitStack() as cleanup:
        if isinstance(method, Learner):
            own = _Orchestrator(method, episode.world)
            cleanup.callback(own.desk.close)
            serve, learn, book, forecasts = own.serve, own.learn, own.book, own.forecasts
        else:
            if (
                isinstance(method, Baseline)
                and method.name in ORACLES
                and scenario.demand.booked_share
            ):
                book = asks_for = FirstComeFirstServed(method, episode.world).asks
                method = Baseline(method.name, lambda _, request, __: asks_for(request))
            serve = partial(_serve_baseline, method)
        while negotiation := episode.advance(learn, book=book):
            asks, predicted, plan_ms, learn_ms = serve(negotiation)
            step = episode.settle(negotiation, asks)
            if negotiation.request.lead_steps:
                forecast = forecasts.get(name_of(negotiation.request))
                step = replace(
                    step, confirmed=bool(asks) or forecast is not None, forecast=forecast
                )
            yield replace(step, predicted_acceptance=predicted, plan_ms=plan_ms, learn_ms=learn_ms)
