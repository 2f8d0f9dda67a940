"""How far each provider's curve now lies from its lasting place.

At home, the shift follows one of a bank of Kalman filters: noise, wandering or a cycle, each faint
to strong. Away, after a jump, it may be anywhere. Feedback weighs the filters, and teaches how
often jumps come and go. A filter takes in a round's answers by matching the posterior's moments.
"""

import itertools

import numpy as np

from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.arrays import lookup, normalised, relative
from railslice.planning.risk.ledger import Array, Ledger

_STEP, _FINEST, _BELOW = 0.14, 0.5, 32
SHIFTS = (_FINEST * np.sinh(_STEP * np.arange(-_BELOW, 48))).astype(np.float32)
"""The shifts that are told apart, in units of the provider's `drift_unit_ms`."""

_STRENGTHS = (0.05, 0.14, 0.4, 1.1)
_NOISE_SHARES = (0.1, 1.0)
# How much of the motion outlasts a round, and its period in rounds.
_MOTIONS = [(0.7, np.inf), (0.95, np.inf), *((0.99, 12 * 1.4**n) for n in range(7))]
_FILTERS = np.array(
    [(s, n, *motion) for s, n, motion in itertools.product(_STRENGTHS, _NOISE_SHARES, _MOTIONS)]
)
_STRENGTH, _NOISE_SHARE, _PERSISTENCE, _PERIOD = _FILTERS.T
_FILTER_PRIOR = normalised(np.where(np.isinf(_PERIOD), 3.0, 1.0))
_NOISE = (_STRENGTH * _NOISE_SHARE) ** 2
_CREEP = 0.005**2


def _diagonal(level: Array, motion: Array) -> Array:
    matrices: Array = np.stack([level, motion, motion], axis=1)[:, None] * np.eye(3)
    return matrices


# A filter's state is a level, and a motion in two coordinates that turn into each other.
_TRANSITION = _diagonal(np.ones(len(_FILTERS)), _PERSISTENCE * np.cos(2 * np.pi / _PERIOD))
_TRANSITION[:, 1, 2] = _PERSISTENCE * np.sin(2 * np.pi / _PERIOD)
_TRANSITION[:, 2, 1] = -_TRANSITION[:, 1, 2]
_COVARIANCE_TRANSITION = np.stack([np.kron(each, each) for each in _TRANSITION])
_RENEWAL = _diagonal(np.full(len(_FILTERS), _CREEP), _STRENGTH**2 * (1 - _PERSISTENCE**2))
_AT_FIRST = _diagonal(_STRENGTH**2 / 2, _STRENGTH**2)

_POINTS = np.linspace(-3.5, 3.5, 11)
_POINT_WEIGHTS = normalised(np.exp(-(_POINTS**2) / 2))
_JUMP = normalised(
    np.gradient(SHIFTS)
    * np.where(SHIFTS > 0, 1, 0.3)
    * np.abs(SHIFTS)
    / (3 + np.abs(SHIFTS)) ** 2.5
)
_NEIGHBOURS = np.arange(len(SHIFTS))
_WANDER = normalised(0.1 ** np.minimum(np.abs(_NEIGHBOURS[:, None] - _NEIGHBOURS), 20.0))
_JUMPS_AGAIN = 0.03
# Events and rounds that stand for the chance of a jump, and of a return, before any is seen.
_JUMP_GUESS, _RETURN_GUESS = (0.3, 60.0), (2.0, 20.0)
_OWN_RATE_AFTER = 30.0
_MEMORY = 0.995

_STATE = "drift_mean", "drift_covariance", "drift_evidence", "drift_away", "drift_rounds_away"


def _position(shift: Array) -> Array:
    positions: Array = np.clip(np.arcsinh(shift / _FINEST) / _STEP + _BELOW, 0, len(SHIFTS) - 1.001)
    return positions


class Drift:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.declare(
            drift_unit_ms=np.float32(1),
            drift_mean=np.zeros((len(_FILTERS), 3)),
            drift_covariance=_AT_FIRST,
            drift_evidence=np.zeros(len(_FILTERS)),
            drift_weights=_FILTER_PRIOR,
            drift_away=np.zeros(len(SHIFTS)),
            drift_rounds_away=0.0,
            drift_jumps=np.zeros(2),
            drift_returns=np.zeros(2),
        )

    def restart(self, rows: Rows) -> None:
        self._ledger.reset(rows, *_STATE)

    def advance(self, rows: Rows, likelihood: Array, heard: Array) -> tuple[Array, Array]:
        """Take `rows` through a round in which `SHIFTS` have this `likelihood`.

        Returns the posterior over `SHIFTS`, and the likelihood's mean under the forecast.
        """
        ledger = self._ledger
        mean = _each_filter(_TRANSITION, ledger["drift_mean"][rows])
        flat = ledger["drift_covariance"][rows].reshape(len(rows), -1, 9)
        covariance = _each_filter(_COVARIANCE_TRANSITION, flat).reshape(*mean.shape, 3) + _RENEWAL
        gain = covariance[..., 0] + covariance[..., 1]
        deviation = np.sqrt(gain[..., 0] + gain[..., 1] + _NOISE)
        positions = _position(
            (mean[..., 0] + mean[..., 1])[..., None] + deviation[..., None] * _POINTS
        )
        lines = np.arange(len(rows))[:, None, None]
        points = np.exp(lookup(np.log(likelihood), lines, positions)) * _POINT_WEIGHTS
        fits = points.sum(axis=2)
        weights = normalised(relative(ledger["drift_evidence"][rows]) * self._usual_weights())

        was_away = ledger["drift_away"][rows]
        absence = was_away.sum(axis=1)
        jumps, returns = (
            self._rate("drift_jumps", rows, _JUMP_GUESS),
            self._rate("drift_returns", rows, _RETURN_GUESS),
        )
        leaving, returning = (1 - absence) * jumps, absence * returns
        home = 1 - absence - leaving + returning
        staying = (1 - returns[:, None]) * (
            (1 - _JUMPS_AGAIN) * was_away @ _WANDER + _JUMPS_AGAIN * absence[:, None] * _JUMP
        )
        away = (staying + leaving[:, None] * _JUMP) * likelihood
        by_filter = home[:, None] * fits + away.sum(axis=1, keepdims=True)
        evidence = (weights * by_filter).sum(axis=1)
        away /= evidence[:, None]

        # A filter learns from the round only as far as it believes that the provider is at home.
        trust = home[:, None] * fits / by_filter
        moved = points @ _POINTS / fits
        variance = points @ _POINTS**2 / fits - moved**2
        shrink = trust * (1 - np.maximum(variance, 0.05)) - trust * (1 - trust) * moved**2
        gain /= deviation[..., None]
        ledger["drift_mean"][rows] = mean + gain * (trust * moved)[..., None]
        shrunk = np.maximum(shrink, -1)[..., None, None] * gain[..., None] * gain[..., None, :]
        ledger["drift_covariance"][rows] = covariance - shrunk
        fading = np.where(heard, _MEMORY, 1.0)[:, None]
        history = fading * ledger["drift_evidence"][rows] + np.log(by_filter / evidence[:, None])
        ledger["drift_evidence"][rows] = np.maximum(history - history.max(axis=1)[:, None], -25)
        ledger["drift_weights"][rows] = weights * by_filter / evidence[:, None]
        ledger["drift_away"][rows] = away
        now_away = away.sum(axis=1)
        left = leaving * (likelihood @ _JUMP) / evidence
        returned = (1 - now_away) * returning / home
        for name, events, rounds in (
            ("drift_jumps", left, 1 - now_away - returned + left),
            ("drift_returns", returned, now_away - left + returned),
        ):
            ledger[name][rows] = (
                fading * ledger[name][rows] + heard[:, None] * np.c_[events, rounds]
            )
        rounds_away = ledger["drift_rounds_away"]
        rounds_away[rows] = np.where(now_away > 0.5, rounds_away[rows] + heard, 0)

        points *= (weights * (home / evidence)[:, None])[..., None]
        return away + _onto_shifts(points, positions), evidence

    def _usual_weights(self) -> Array:
        """Filters that suit most providers are likelier for each."""
        return normalised(self._ledger["drift_weights"].mean(axis=0) + 0.1 * _FILTER_PRIOR)

    def _rate(self, name: str, rows: Rows, guess: tuple[float, float]) -> Array:
        counts = self._ledger[name]
        events, rounds = counts.sum(axis=0) + guess
        own: Array = (counts[rows, 0] + _OWN_RATE_AFTER * events / rounds) / (
            counts[rows, 1] + _OWN_RATE_AFTER
        )
        return own


def _each_filter(matrices: Array, vectors: Array) -> Array:
    products: Array = (vectors.transpose(1, 0, 2) @ matrices.mT).transpose(1, 0, 2)
    return products


def _onto_shifts(weights: Array, positions: Array) -> Array:
    """Share each weight between the two shifts around its position."""
    below = positions.astype(np.intp)
    upper = weights * (positions - below)
    places = (below + len(SHIFTS) * np.arange(len(weights))[:, None, None]).ravel()
    size = len(weights) * len(SHIFTS)
    sums = np.bincount(places, (weights - upper).ravel(), size)
    return (sums + np.bincount(places + 1, upper.ravel(), size)).reshape(len(weights), -1)
