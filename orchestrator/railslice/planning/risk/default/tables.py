"""Curves as tables that span every delay, with most of their knots where the curve rises.

The knots are evenly spaced in y / (|y| + bend), where y = log delay − centre, and values between
them are interpolated linearly. Shapes: `values` is (providers, 161).
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.arrays import logistic, lookup
from railslice.planning.risk.per_provider import Array

KNOTS = 161
_MIDDLE = (KNOTS - 1) / 2
_EVEN = np.linspace(-1, 1, KNOTS)
_BENT = _EVEN / np.maximum(1 - np.abs(_EVEN), 1e-4)
_FARTHEST = 25.0
_LEAST_MS = 1e-12


class Tables(NamedTuple):
    """A line of `values` for each provider.

    Half of a line's knots lie within `bend` of its `centre`, both in log-milliseconds.
    """

    centre: Array
    bend: Array
    values: Array

    def copy(self) -> "Tables":
        return Tables(self.centre.copy(), self.bend.copy(), self.values.copy())

    def at(self, rows: Rows, delay_ms: Array) -> Array:
        """Return the values at `delay_ms`: one vector for all rows, or a line for each."""
        lines = rows[:, None]
        away = np.log(np.maximum(delay_ms, _LEAST_MS)) - self.centre.take(lines)
        reach = np.abs(away)
        reach += self.bend.take(lines)
        away /= reach
        away += 1
        away *= _MIDDLE
        return lookup(self.values, lines, away)


def knots(centre: Array, bend: Array) -> Array:
    """Return the delays at which the lines with this `centre` and `bend` are tabulated."""
    away = np.clip(bend[:, None] * _BENT, -_FARTHEST, _FARTHEST)
    delays: Array = np.exp(centre[:, None] + away).astype(np.float32)
    return delays


def frame(middle_ms: Array, spread_ms: Array) -> tuple[Array, Array]:
    """Return the centre and bend for curves that rise around `middle_ms`."""
    bend = np.clip(spread_ms / middle_ms, 0.02, 1.0)
    return np.log(middle_ms).astype(np.float32), bend.astype(np.float32)


UNKNOWN_CENTRE, UNKNOWN_BEND = np.float32(2.5), np.float32(4.0)
UNKNOWN = logistic(1 + 0.15 * np.log(knots(*np.array([[UNKNOWN_CENTRE], [UNKNOWN_BEND]]))[0]))
"""The curve before any feedback at all. It is gentle at every scale, so budgets split evenly."""
