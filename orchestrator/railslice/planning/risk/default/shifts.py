"""Discrete distributions over how far a curve has moved sideways.

The 80 shifts are evenly spaced in arcsinh, so they are fine near 0 and still reach far.

Shapes: `weights` is (providers, shifts).
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.arrays import sum_by
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.per_provider import Array

_STEP, _FINEST, _BELOW = 0.14, 0.5, 32
SHIFTS = (_FINEST * np.sinh(_STEP * np.arange(-_BELOW, 48))).astype(np.float32)
"""The shifts that are told apart, in units of the provider's own scale."""
_NEGLIGIBLE = 1e-3


def position(shift: Array) -> Array:
    """Return fractional indices into `SHIFTS`."""
    # This is arcsinh, for which NumPy has no vectorised form on most processors.
    size = np.abs(shift) / _FINEST
    steps = np.copysign(np.log(size + np.sqrt(size**2 + 1)), shift) / _STEP
    positions: Array = np.clip(steps + _BELOW, 0, len(SHIFTS) - 1.001)
    return positions


def gathered(weights: Array, positions: Array) -> Array:
    """Share each weight between the two shifts around its position, and add up each row's."""
    below = positions.astype(np.intp)
    upper = weights * (positions - below)
    places = (below + len(SHIFTS) * np.arange(len(weights))[:, None, None]).ravel()
    size = len(weights) * len(SHIFTS)
    sums = np.bincount(places, (weights - upper).ravel(), size)
    return (sums + np.bincount(places + 1, upper.ravel(), size)).reshape(len(weights), -1)


class Shifts(NamedTuple):
    """A line of `weights` over `SHIFTS` for each provider."""

    unit_ms: Array
    weights: Array

    def of(self, rows: Rows) -> "Shifts":
        return Shifts(self.unit_ms[rows], self.weights[rows])

    def quantiles_ms(self, levels: Array) -> Array:
        reached = np.cumsum(self.weights, axis=1)[:, None, :-1]
        found: Array = SHIFTS[(reached < levels[..., None]).sum(axis=2)] * self.unit_ms[:, None]
        return found

    def average(self, curves: Tables, rows: Rows, delay_ms: Array) -> Array:
        """Return the mean of the shifted curves of `rows`, each at its line of `delay_ms`."""
        line, shift = np.nonzero(self.weights > _NEGLIGIBLE)
        weights = self.weights[line, shift]
        weights /= sum_by(line, weights)[line]
        moved_ms = delay_ms[line] - (self.unit_ms[line] * SHIFTS[shift])[:, None]
        np.minimum(moved_ms, (priors.MOST_GAINED * delay_ms)[line], out=moved_ms)
        return sum_by(line, weights[:, None] * curves.at(rows[line], moved_ms))
