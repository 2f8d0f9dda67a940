"""One learning round, from feedback to curves.

    P(accept | delay d, throughput x) = passing(x) · E_s[F(d − extra(x) − s)]

F is the lasting curve (`curve_posterior`), s its present shift (`drift`), and `passing` and `extra`
are the effect of `throughput`. The posterior is kept as a product of these three, and a round
updates each one given the means of the others. `novelty` guards that approximation against bursts,
and `changepoints` decides when F is learnt afresh.
"""

import numpy as np

from railslice.planning.risk import formats, priors
from railslice.planning.risk.base import Curves, Feedback, RiskModel, Rows, State
from railslice.planning.risk.buffers import Buffers
from railslice.planning.risk.default import attribution
from railslice.planning.risk.default.arrays import sum_by
from railslice.planning.risk.default.beliefs import Beliefs, Uncertainty
from railslice.planning.risk.default.changepoints import Changepoints, since_a_change
from railslice.planning.risk.default.counts import Counts
from railslice.planning.risk.default.curve_posterior import CurvePosterior
from railslice.planning.risk.default.drift import Drift, Habits
from railslice.planning.risk.default.exploration import Exploration
from railslice.planning.risk.default.forecast import Forecast
from railslice.planning.risk.default.likelihood import Likelihood
from railslice.planning.risk.default.novelty import AcceptedRange
from railslice.planning.risk.default.pooling import Pooling
from railslice.planning.risk.default.shifts import SHIFTS, Shifts
from railslice.planning.risk.default.throughput import ThroughputEffect, ThroughputPosterior
from railslice.planning.risk.default.usual_delay import Asked, UsualDelay
from railslice.planning.risk.observations import Observations
from railslice.planning.risk.per_provider import Array, Parts

# Limits on the effort for a first round: answers that teach throughput, and searches for a change.
_THROUGHPUT_HISTORY, _MOST_SEARCHES = 1000, 3


class DefaultModel(RiskModel):
    def __init__(self, seed: int = 0) -> None:
        self._domain_names: list[str] = []
        self._buffers = Buffers()
        self._range = AcceptedRange()
        self._usual = UsualDelay()
        self._counts = Counts()
        self._posterior = CurvePosterior(self._counts, Pooling())
        self._drift = Drift(Habits())
        self._throughput = ThroughputPosterior()
        self._changepoints = Changepoints()
        self._forecast = Forecast()
        self._exploration = Exploration()
        self._parts = Parts(
            {
                "buffers": self._buffers,
                "range": self._range,
                "usual": self._usual,
                "counts": self._counts,
                "pooling": self._posterior.pooling,
                "posterior": self._posterior,
                "habits": self._drift.habits,
                "drift": self._drift,
                "throughput": self._throughput,
                "changepoints": self._changepoints,
                "forecast": self._forecast,
                "exploration": self._exploration,
            }
        )

    def add_provider(self, domain: str) -> None:
        self._parts.add()
        self._domain_names.append(domain)

    def remove_provider(self, row: int) -> None:
        self._parts.remove(row)
        del self._domain_names[row]

    def state(self) -> State:
        return self._parts.state()

    def restore(self, state: State) -> None:
        self._parts.restore(formats.of_the_default(state, self.state()))

    def learn(self, feedback: Feedback) -> None:
        self._parts.catch_up()
        answers, domains = Observations.of(feedback), self._domains()
        self._exploration.advance(
            answers, domains, self._informed(domains), self._standing(domains)
        )
        self._range.extend(answers)
        self._throughput.expect(answers, self._drift.habits.unit_ms)
        is_first = self._buffers.seen[answers.rows] == 0
        histories, news = answers[is_first], answers[~is_first]
        too_large, too_short = self._range.too_large(news), self._range.too_short(news)
        # Only answers in range age what is known, or refused asks alone could wipe it out.
        fading = np.where(self._tally(news[~(too_large | too_short)]), priors.MEMORY, 1.0)

        self._learn_throughput(news[too_large & ~too_short], np.ones(len(domains)))
        of_delay = self._unexplained_by_capacity(news)
        self._remember(histories)
        remembered = self._remember(of_delay)
        # Rounds are the drift's clock, which refusals beyond known limits must not wind on either.
        tracked = not self._range.only_limits(answers)
        if tracked:
            self._track(remembered, domains)
        draws_ms = attribution.draws_ms(of_delay, self._drift.shifts(), self._buffers.seen, tracked)
        self._count(of_delay, draws_ms, fading)

        changed, since = self._changepoints.detect()
        self._restart(self._buffers.newest(changed, since), domains)
        self._start(histories, domains)
        heard = self._tally(of_delay) + self._tally(histories) > 0
        self._fit(due := self._counts.due(heard), domains)
        self._renew_forecast(np.union1d(due, np.flatnonzero(heard)))
        self._learn_throughput(news[too_large == too_short], fading)

    def curves(self) -> Curves:
        self._parts.catch_up()
        domains = self._domains()
        stand_ins = np.arange(len(domains))
        if self._buffers.seen.any():
            if len(joined := np.flatnonzero(~self._posterior.fitted)):
                self._fit(joined, domains)
                self._renew_forecast(joined)
            informed, standing = self._informed(domains), self._standing(domains)
            stand_ins = self._exploration.stand_ins(domains, informed, standing)
        return Beliefs(
            self._forecast.curves().copy(),
            Uncertainty(
                self._posterior.mean().copy(),
                self._posterior.square().copy(),
                Shifts(*map(np.copy, self._drift.shifts())),
            ),
            ThroughputEffect(*map(np.copy, self._throughput.effect())),
            stand_ins,
        )

    def _domains(self) -> Rows:
        numbers: dict[str, int] = {}
        domains = [numbers.setdefault(name, len(numbers)) for name in self._domain_names]
        return np.array(domains, np.intp)

    def _informed(self, domains: Rows) -> Array:
        informed: Array = np.bincount(domains, self._buffers.seen)[domains] > 0
        return informed

    def _tally(self, answers: Observations) -> Array:
        return answers.per_provider(len(self._domain_names))

    def _asked(self, domains: Rows) -> Asked:
        return self._usual.asked(domains, self._buffers.seen, self._exploration.silence)

    def _standing(self, domains: Rows) -> Array:
        """Return each provider's acceptance of what its domain is usually asked."""
        delay_ms = np.exp(self._asked(domains).domains)[domains, None]
        return self._forecast.curves().at(np.arange(len(domains)), delay_ms)[:, 0]

    def _likelihood(self) -> Likelihood:
        return Likelihood(self._posterior.mean(), self._throughput.effect(), self._posterior.noise)

    def _learn_throughput(self, news: Observations, fading: Array) -> None:
        unit_ms, noise = self._drift.habits.unit_ms, self._posterior.noise
        newest = news.newest(priors.WELL_KNOWN)
        self._throughput.learn(newest, fading, self._forecast.curves(), unit_ms, noise)

    def _unexplained_by_capacity(self, answers: Observations) -> Observations:
        passing, _ = self._throughput.effect().at(answers.rows, answers.throughput_mbps)
        return answers[answers.accepted | (passing > 1 - priors.SURE)]

    def _remember(self, answers: Observations) -> Observations:
        """Keep the answers from which a restart may learn, and return them."""
        kept = answers[~self._range.far_too_short(answers)]
        self._buffers.push(kept)
        self._usual.renew(kept.providers(), self._buffers)
        return kept

    def _track(self, news: Observations, domains: Rows) -> None:
        """Move every provider's drift on by a round, and score the challengers against it."""
        answers, given = news.newest(priors.WELL_KNOWN), self._tally(news)
        rows, familiar, likelihood = answers.rows, self._range.familiar(answers), self._likelihood()
        shifts = np.where(familiar[:, None], SHIFTS, np.minimum(SHIFTS, priors.NOVEL_REACH))
        logs = likelihood.logs(answers, self._drift.habits.unit_ms[rows, None] * shifts)
        totals = np.zeros((len(given), len(SHIFTS)))
        totals[given > 0] = sum_by(rows, logs)
        evidence = self._drift.advance(totals, given > 0)

        # The evidence is the answers' expected log-likelihoods, less the cost of finding the shift.
        scores = np.einsum("as,as->a", logs, self._drift.shift_weights[rows])
        cost = np.bincount(rows, scores, len(given)) - evidence
        scored, plain = likelihood.without_throughput(answers)
        # Novel refusals count against the challengers only.
        to_beat = np.bincount(rows, scores * (plain & familiar), len(given)) - cost
        self._changepoints.advance(scored[plain], to_beat, given, self._asked(domains).providers)

    def _count(self, answers: Observations, shifts_ms: Array | float, fading: Array) -> None:
        if len(answers):
            lasting, effect = self._posterior.mean(), self._throughput.effect()
            self._counts.add(attribution.entries(answers, shifts_ms, lasting, effect), fading)

    def _start(self, histories: Observations, domains: Rows) -> None:
        """Learn providers from their first round, which may be a long history."""
        if not len(histories):
            return
        too_large, too_short = self._range.too_large(histories), self._range.too_short(histories)
        of_size = histories[too_large | ~too_short].newest(_THROUGHPUT_HISTORY)
        # Delay and throughput take turns, to settle which of them explains a refusal.
        turns = [histories[~(too_large & self._range.has_accepted(histories))], histories]
        for of_delay in turns if of_size.throughput_mbps.any() else [histories]:
            self._restart(of_delay, domains)
            lasting, _, noise = self._likelihood()
            unit_ms = self._drift.habits.unit_ms
            self._throughput.learn(of_size, np.zeros(len(domains)), lasting, unit_ms, noise)
        for _ in range(_MOST_SEARCHES):
            familiar, usual = self._range.familiar(histories), self._usual.log_ms
            histories = histories[since_a_change(histories, familiar, self._likelihood(), usual)]
            self._restart(histories, domains)

    def _restart(self, answers: Observations, domains: Rows) -> None:
        """Learn the curves of providers afresh, from `answers` alone."""
        if not len(rows := answers.providers()):
            return
        self._posterior.restart(rows)
        self._drift.reset(rows)
        self._changepoints.reset(rows)
        # The second fit has the neighbours' results.
        for _ in range(2):
            self._count(answers, 0.0, np.zeros(len(domains)))
            self._fit(rows, domains)

    def _fit(self, rows: Rows, domains: Rows) -> None:
        self._posterior.fit(rows, domains, self._asked(domains))
        self._counts.unfitted[rows] = self._counts.rounds_unfitted[rows] = 0
        self._drift.habits.rescale(rows, self._posterior.scale_ms(rows), self._counts.total[rows])

    def _renew_forecast(self, rows: Rows) -> None:
        self._forecast.renew(rows, self._posterior.mean(), self._drift.shifts(), self._changepoints)
