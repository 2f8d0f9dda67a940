"""A bank of Kalman filters for a curve's everyday motion: noise, wandering or a cycle.

A filter's state is a level, and a motion in two coordinates that turn into each other. The shift
is the level plus the first coordinate plus noise. Answers are no Gaussian measurement, so a filter
takes them in by matching the mean and variance of the posterior at a few points.
"""

import itertools
from typing import NamedTuple

import numpy as np

from railslice.planning.risk.default.arrays import normalised
from railslice.planning.risk.ledger import Array

_STRENGTHS = (0.04, 0.1, 0.2, 0.38, 0.7, 1.3)
# Noise as a share of the strength, how much of the motion outlasts a round, and its period.
_MOTIONS = [
    (0.3, 0.7, np.inf),
    (0.1, 0.96, np.inf),
    (1.0, 0.9, np.inf),
    (3.0, 0.9, np.inf),
    (0.7, 0.97, 12),
    (0.7, 0.98, 26),
    *((0.05, 0.993, 18 * 1.38**n) for n in range(6)),
]
_CREEP = 0.005
# Load adds delay more readily than idleness takes it away, so troughs are shallow.
_SKEW, _SKEW_REACH = 0.8, 0.4
_STRENGTH_SHARED = 0.5
_STRENGTH, _NOISE_SHARE, _PERSISTENCE, _PERIOD = np.array(
    [(strength, *motion) for strength, motion in itertools.product(_STRENGTHS, _MOTIONS)]
).T
_NOISE = (_STRENGTH * _NOISE_SHARE) ** 2


def _diagonal(level: Array | float, motion: Array) -> Array:
    entries = np.stack(np.broadcast_arrays(level, motion, motion), axis=1)
    matrices: Array = entries[:, None] * np.eye(3)
    return matrices


_TRANSITION = _diagonal(1.0, _PERSISTENCE * np.cos(2 * np.pi / _PERIOD))
_TRANSITION[:, 1, 2] = _PERSISTENCE * np.sin(2 * np.pi / _PERIOD)
_TRANSITION[:, 2, 1] = -_TRANSITION[:, 1, 2]
_COVARIANCE_TRANSITION = np.stack([np.kron(each, each) for each in _TRANSITION])
_RENEWAL = _diagonal(_CREEP**2, _STRENGTH**2 * (1 - _PERSISTENCE**2))
_POINTS = np.linspace(-3.2, 3.2, 9)

PRIOR = normalised(np.where(np.isinf(_PERIOD), 2.0, 1.0) / np.maximum(_NOISE, 1))
FIRST_COVARIANCE = _diagonal(_STRENGTH**2 / 2, _STRENGTH**2)
POINT_WEIGHTS = normalised(np.exp(-(_POINTS**2) / 2))


def usual(weights: Array) -> Array:
    """Return a prior from all providers' `weights`: a kind of motion is shared, a strength less."""
    mean = (weights.mean(axis=0) + 0.05 * PRIOR).reshape(len(_STRENGTHS), -1)
    return np.outer(mean.sum(axis=1) ** _STRENGTH_SHARED, mean.sum(axis=0)).ravel()


def _each_filter(matrices: Array, vectors: Array) -> Array:
    products: Array = (vectors.transpose(1, 0, 2) @ matrices.mT).transpose(1, 0, 2)
    return products


class Filters(NamedTuple):
    """The first two axes of each array are providers and filters."""

    mean: Array
    covariance: Array

    def forecast(self) -> "Filters":
        flat = self.covariance.reshape(*self.mean.shape[:2], -1)
        covariance = _each_filter(_COVARIANCE_TRANSITION, flat).reshape(self.covariance.shape)
        return Filters(_each_filter(_TRANSITION, self.mean), covariance + _RENEWAL)

    def points(self) -> Array:
        """Return the shifts at which `updated` needs the posterior."""
        centre = self.mean[..., 0] + self.mean[..., 1]
        even = (centre[..., None] + self._spread()[1][..., None] * _POINTS).astype(np.float32)
        shifts: Array = even + _SKEW * (np.sqrt(even**2 + _SKEW_REACH**2) - _SKEW_REACH)
        return shifts

    def updated(self, posterior: Array, trust: Array) -> "Filters":
        """Move towards the `posterior` at the `points`, which applies with the chance `trust`."""
        moved = posterior @ _POINTS
        variance = np.maximum(posterior @ _POINTS**2 - moved**2, 0.05)
        shrink = np.maximum(trust * (1 - variance) - trust * (1 - trust) * moved**2, -1)
        with_shift, deviation = self._spread()
        gain = with_shift / deviation[..., None]
        return Filters(
            self.mean + gain * (trust * moved)[..., None],
            self.covariance - (shrink[..., None] * gain)[..., None] * gain[..., None, :],
        )

    def _spread(self) -> tuple[Array, Array]:
        """Return the state's covariance with the shift, and the shift's standard deviation."""
        with_shift = self.covariance[..., 0] + self.covariance[..., 1]
        return with_shift, np.sqrt(with_shift[..., 0] + with_shift[..., 1] + _NOISE)
