"""The likelihood of answers, given the posterior means of the lasting curve and of throughput.

    P(an accept is reported | d, x, s) = noise + (1 − 2·noise) · passing(x) · F(d − extra(x) − s)

Shapes: shifts and log-likelihoods are (answers, shifts), and `noise` is (providers,).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.default.arrays import log_likelihood
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.default.throughput import ThroughputEffect
from railslice.planning.risk.observations import Observations
from railslice.planning.risk.per_provider import Array


class Likelihood(NamedTuple):
    lasting: Tables
    effect: ThroughputEffect
    noise: Array

    def logs(self, answers: Observations, shifts_ms: Array | float = 0.0) -> Array:
        passing, extra_ms = self.effect.at(answers.rows, answers.throughput_mbps)
        delay_ms = (answers.delay_ms - extra_ms).astype(np.float32)[:, None]
        chances = self.lasting.at(answers.rows, delay_ms - shifts_ms)
        return log_likelihood(chances, answers.accepted, self.noise[answers.rows], passing)

    def without_throughput(self, answers: Observations) -> tuple[Observations, Array]:
        """Take off the delay that throughput costs, and mark the asks that it hardly hinders."""
        passing, extra_ms = self.effect.at(answers.rows, answers.throughput_mbps)
        return replace(answers, delay_ms=answers.delay_ms - extra_ms), passing > priors.SURE
