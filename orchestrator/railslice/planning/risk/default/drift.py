"""A bank of Kalman filters for the shift: how far each curve now lies from its lasting place.

    level ← level + creep·ε
    (a, b) ← damping · rotation(2π / period) · (a, b) + strength·√(1 − damping²)·(ε, ε)
    shift = g(level + a + noise·ε),    g(y) = y + skew·(√(y² + reach²) − reach)

Each ε is a standard normal of its own. With no period, `a` is an AR(1) process. Answers are no
Gaussian measurement, so this is assumed-density filtering: a filter takes on the mean and variance
that its posterior has over 9 points. Filters are weighed by their discounted log-likelihoods.
A Markov chain of two states adds outages, for which the largest shift stands.

Shapes: means are (providers, filters, 3), covariances (providers, filters, 3, 3), and points
(providers, filters, 9).

Harvey, "Forecasting, Structural Time Series Models and the Kalman Filter", 1989, chapter 2.
"""

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.arrays import lookup, normalised, relative
from railslice.planning.risk.default.shifts import SHIFTS, Shifts, gathered, position
from railslice.planning.risk.per_provider import Array, PerProvider, column

_STRENGTH, _PERIOD = (x.ravel() for x in np.meshgrid(priors.STRENGTHS, [np.inf, *priors.PERIODS]))
_DAMPING = np.where(np.isinf(_PERIOD), priors.WANDER_DAMPING, priors.CYCLE_DAMPING)
_NOISE = np.isinf(_PERIOD) * _STRENGTH**2
_POINTS = np.linspace(-3.2, 3.2, 9)
_POINT_WEIGHTS = normalised(np.exp(-(_POINTS**2) / 2))
# The points resolve no posterior that is narrower, as a share of the forecast's variance.
_LEAST_VARIANCE = 0.05


def _diagonal(level: Array | float, motion: Array) -> Array:
    entries = np.stack(np.broadcast_arrays(level, motion, motion), axis=1)
    return np.asarray(entries[:, None] * np.eye(3))


_TRANSITION = _diagonal(1.0, _DAMPING * np.cos(2 * np.pi / _PERIOD))
_TRANSITION[:, 1, 2] = _DAMPING * np.sin(2 * np.pi / _PERIOD)
_TRANSITION[:, 2, 1] = -_TRANSITION[:, 1, 2]
_RENEWAL = _diagonal(priors.CREEP**2, _STRENGTH**2 * (1 - _DAMPING**2))


class Habits(PerProvider):
    """How a provider tends to move. It outlasts a restart."""

    unit_ms: Array = column(np.float32(1))
    filter_weights: Array = column(normalised(np.ones_like(_NOISE)))

    def rescale(self, rows: Rows, unit_ms: Array, counted: Array) -> None:
        pace = np.where(counted < priors.WELL_KNOWN, 1.0, priors.UNIT_PACE)
        self.unit_ms[rows] += pace * (unit_ms - self.unit_ms[rows])


class Drift(PerProvider):
    shift_weights: Array = column((SHIFTS == 0).astype(np.float32))
    mean: Array = column(np.zeros((len(_NOISE), 3)))
    covariance: Array = column(_diagonal(_STRENGTH**2 / 2, _STRENGTH**2))
    evidence: Array = column(np.zeros_like(_NOISE))
    outage: Array = column(0.0)

    def __init__(self, habits: Habits) -> None:
        super().__init__()
        self.habits = habits

    def shifts(self) -> Shifts:
        return Shifts(self.habits.unit_ms, self.shift_weights)

    def advance(self, log_likelihood: Array, heard: Array) -> Array:
        """Go through a round whose answers have this likelihood at each of `SHIFTS`.

        Returns each provider's log-likelihood of the answers under the forecast.
        """
        mean = (_TRANSITION @ self.mean[..., None])[..., 0]
        covariance = _TRANSITION @ self.covariance @ _TRANSITION.mT + _RENEWAL
        with_shift = covariance[..., 0] + covariance[..., 1]
        deviation = np.sqrt(with_shift[..., :2].sum(axis=2) + _NOISE)[..., None]
        even = mean[..., :2].sum(axis=2, keepdims=True) + deviation * _POINTS
        skew = priors.SKEW * (np.hypot(even, priors.SKEW_REACH) - priors.SKEW_REACH)
        positions = position(even + skew)
        lines = np.arange(len(heard))[:, None, None]
        likelihood = relative(log_likelihood)
        out = (1 - priors.RECOVERY) * self.outage + priors.OUTAGE * (1 - self.outage)
        working = np.exp(lookup(np.log(likelihood), lines, positions)) * _POINT_WEIGHTS
        working *= 1 - out[:, None, None]
        out *= likelihood[:, -1]
        # During an outage, answers say nothing of where the curve would be.
        points = working + out[:, None, None] * _POINT_WEIGHTS
        fits, posterior = points.sum(axis=2), normalised(points)

        moved, gain = posterior @ _POINTS, with_shift / deviation
        shrink = 1 - np.clip(posterior @ _POINTS**2 - moved**2, _LEAST_VARIANCE, 2)
        self.mean[:] = mean + gain * moved[..., None]
        self.covariance[:] = covariance - (shrink[..., None] * gain)[..., None] * gain[..., None, :]

        # Providers tend to move alike, so the prior is what all of them have shown.
        usual = self.habits.filter_weights.mean(axis=0) + priors.EXCEPTIONS
        weights = normalised(relative(self.evidence) * usual)
        total = (weights * fits).sum(axis=1, keepdims=True)
        self.habits.filter_weights[:], self.outage[:] = weights * fits / total, out / total[:, 0]
        self.shift_weights[:] = gathered(working * weights[..., None], positions) / total
        self.shift_weights[:, -1] += self.outage
        history = np.where(heard, priors.MEMORY, 1.0)[:, None] * self.evidence + np.log(fits)
        self.evidence[:] = np.maximum(history - history.max(axis=1)[:, None], priors.EVIDENCE_FLOOR)
        return np.asarray(np.log(total[:, 0]) + log_likelihood.max(axis=1))
