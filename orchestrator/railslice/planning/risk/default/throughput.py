"""A grid posterior over what throughput does to each provider's acceptance.

With x the throughput, c a capacity, u the drift unit and G the curve of asks for no throughput:

    p(d, x) = G(d − slowdown·u·x/c) / (1 + (x/c)^steepness)

The slowdown is 0 or 1, and the divisor may be absent. Each hypothesis keeps its discounted
log-likelihood. Plans use two posterior means: `passing`, of 1 over the divisor, and `extra_ms`, of
the delay that an ask which passes loses.

Shapes: `evidence` is (providers, slowdowns × steepnesses × capacities). `passing` and `extra_ms`
are (providers, throughputs), on a logarithmic scale from 0.01 Mbit/s to 10 Tbit/s.

Gelman and others, "Bayesian Data Analysis", 3rd edition, 2013, section 3.7, fits a logistic dose
response on a grid in this way.
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.base import Floats, Rows
from railslice.planning.risk.default.arrays import (
    log_likelihood,
    logistic,
    lookup,
    normalised,
    relative,
    sum_by,
)
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.observations import Observations
from railslice.planning.risk.per_provider import Array, PerProvider, column

_LEAST_MBPS, _STEP = 0.01, np.log(2) / 6
_THROUGHPUTS = _LEAST_MBPS * np.exp(_STEP * np.arange(181))
# The last capacity is never reached: throughput may not matter at all.
_CAPACITIES = np.append(_THROUGHPUTS[::2], 1e30)
_FILL = _THROUGHPUTS[:, None] / _CAPACITIES
_FALLING = [logistic(-steepness * np.log(_FILL)) for steepness in priors.STEEPNESSES]
_PASSING = np.stack([np.ones_like(_FILL), *_FALLING], axis=1, dtype=np.float32)
"""(throughputs, steepnesses, capacities)"""
_PASSING[_PASSING < 1e-9] = 0
_EXTRA = np.stack([0 * _FILL, np.minimum(_FILL, priors.MOST_SLOWDOWN)], axis=1, dtype=np.float32)
"""In units of the provider's drift: (throughputs, slowdowns, capacities)"""
_EXTRA[_EXTRA < 1e-9] = 0
_SHAPE = _EXTRA.shape[1], *_PASSING.shape[1:]
_BELOW = logistic(priors.CAPACITY_SLOPE * np.log(_CAPACITIES[:-1] / priors.USUAL_CAPACITY_MBPS))
_PRIOR = np.ones(_SHAPE) * np.append(_BELOW * (1 - _BELOW), 0)
_PRIOR[0, 0] = 0
_PRIOR[..., -1] = _PRIOR.sum() * priors.UNLIMITED_WEIGHT
_PRIOR = normalised(_PRIOR.ravel())
_ALL_PASSING = np.broadcast_to(_PASSING[:, None], (len(_FILL), *_SHAPE)).reshape(len(_FILL), -1)
_PASSING_EXTRA = (_PASSING[:, None] * _EXTRA[:, :, None]).reshape(len(_FILL), -1)
_BATCH = 1000


def _position(throughput_mbps: Array) -> Array:
    steps = np.log(np.maximum(throughput_mbps, _LEAST_MBPS) / _LEAST_MBPS) / _STEP
    positions: Array = np.minimum(steps, len(_THROUGHPUTS) - 1)
    return positions


class ThroughputEffect(NamedTuple):
    """By provider and throughput: the share of asks that pass, and the delay that they lose."""

    passing: Array
    extra_ms: Array

    def at(self, rows: Rows, throughput_mbps: Floats) -> tuple[Floats, Floats]:
        position, asked = _position(np.atleast_1d(throughput_mbps)), throughput_mbps > 0
        passing = np.where(asked, lookup(self.passing, rows, position), 1.0)
        return passing, np.where(asked, lookup(self.extra_ms, rows, position), 0.0)


class ThroughputPosterior(PerProvider):
    evidence: Array = column(np.zeros(len(_PRIOR), np.float32))
    passing: Array = column(np.ones(len(_THROUGHPUTS), np.float32))
    extra_ms: Array = column(np.zeros(len(_THROUGHPUTS), np.float32))

    def effect(self) -> ThroughputEffect:
        return ThroughputEffect(self.passing, self.extra_ms)

    def expect(self, answers: Observations, unit_ms: Array) -> None:
        """Put the prior in force for the providers that are first asked for throughput."""
        rows = answers[answers.throughput_mbps > 0].providers()
        self._tabulate(rows[~self.evidence[rows].any(axis=1)], unit_ms)

    def learn(
        self, answers: Observations, fading: Array, curves: Tables, unit_ms: Array, noise: Array
    ) -> None:
        """Take in the answers that name a throughput. `curves` is G; the rest is by provider."""
        if not len(answers := answers[answers.throughput_mbps > 0]):
            return
        evidence, rows = self.evidence, answers.providers()
        evidence[rows] *= fading[rows, None]
        for start in range(0, len(answers), _BATCH):
            batch = answers[start : start + _BATCH]
            row = batch.rows
            step = np.rint(_position(batch.throughput_mbps)).astype(np.intp)
            extra_ms = unit_ms[row, None] * _EXTRA[step].reshape(len(row), -1)
            in_time = curves.at(row, batch.delay_ms[:, None].astype(np.float32) - extra_ms)
            wrong = np.maximum(noise[row], priors.CLEAN)
            chances = in_time.reshape(len(row), _SHAPE[0], 1, -1) * _PASSING[step][:, None]
            logs = log_likelihood(chances.reshape(len(row), -1), batch.accepted, wrong)
            evidence[np.unique(row)] += sum_by(row, logs)
        evidence[rows] = np.maximum(
            evidence[rows] - evidence[rows].max(axis=1)[:, None], priors.EVIDENCE_FLOOR
        )
        self._tabulate(rows, unit_ms)

    def _tabulate(self, rows: Rows, unit_ms: Array) -> None:
        weights = normalised(relative(self.evidence[rows]) * _PRIOR)
        passing = weights @ _ALL_PASSING.T
        extra = weights @ _PASSING_EXTRA.T / np.maximum(passing, 1e-3)
        self.passing[rows] = np.minimum.accumulate(np.minimum(passing, 1), axis=1)
        self.extra_ms[rows] = np.maximum.accumulate(extra, axis=1) * unit_ms[rows, None]
