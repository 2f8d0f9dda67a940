"""Shiryaev's Bayesian change detection: has a provider's curve become another one, and when?

The challengers m are a coarse bank of curves around the delay that is usually asked, with the prior
π. Let L_m and L_0 be the likelihoods of a round's answers under m and under the standing model. The
odds that the curve has become m are

    O_m ← (O_m + π_m · h / (1 − h)) · L_m / L_0,    P(change) = O / (1 + O),    O = Σ O_m

Providers may change for a common cause. So each round has a hazard h of its own, and provider i
takes its mean under the evidence of the others:

    p(h) · Π_{j ≠ i} (1 − h + h · Σ_m π_m · L_jm / L_j0)

The challengers' mean curve enters the forecast with the weight P(change). Once that is high, the
provider is learnt afresh from the answers that came after the change. A history that arrives at
once has no rounds, so there the Bayes factor is computed for each of several endings.

Shapes: `weights`, which is O_m / O, and `answers` are (providers, challengers).

Shiryaev, "On Optimum Methods in Quickest Detection Problems", Theory of Probability and Its
Applications 8(1), 1963.
"""

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.arrays import (
    as_reported,
    logistic,
    lookup,
    normalised,
    relative,
    student,
)
from railslice.planning.risk.default.curve_families import FAMILIES, HEIGHTS, NOISES
from railslice.planning.risk.default.likelihood import Likelihood
from railslice.planning.risk.observations import SHORTEST_MS, Observations
from railslice.planning.risk.per_provider import Array, PerProvider, column

# In log-delay, from the anchor. Delays beyond the ends count as the ends.
_STEP = 0.04
_DELAYS = np.arange(-80, 46) * _STEP
_NEVER = -100.0
_NEGLIGIBLE = 1e-3
_HAZARDS = np.geomspace(*priors.HAZARDS, 3)
# The challengers are a coarse part of the bank: one family, and a few levels and sizes.
_FAMILY, _LEVELS, _SIZES, _SPACING = FAMILIES[1], [0, 6, 10, 14, 17], 4, 0.7
# A history is searched in up to so many parts, of at least so many answers.
_PARTS, _PART = 30, 20


def _challengers() -> tuple[Array, Array, Array]:
    """Return their curves at `_DELAYS`, their chances of a reported accept, and their prior."""
    heights, noises = HEIGHTS[_LEVELS, None], NOISES[_LEVELS, None]
    level_prior = np.full_like(heights, (1 - priors.FULL_HEIGHT) / (len(heights) - 1))
    level_prior[0] = priors.FULL_HEIGHT
    curves, prior, reach = [], [], priors.CHALLENGER_REACH * priors.DOUBT
    for size in np.geomspace(*priors.CHALLENGER_SIZES, _SIZES):
        away = np.arange(-reach, reach, _SPACING * size)
        x = np.expm1(_DELAYS - priors.MIDDLE_GUESS - away[:, None]) / size
        curves.append(_FAMILY.curve(x, heights[..., None]))
        prior.append(level_prior * student(away, priors.DOUBT))
    chances = np.concatenate(curves, axis=1)
    reported = as_reported(chances, noises[..., None])
    return (
        chances.reshape(-1, len(_DELAYS)).astype(np.float32),
        reported.reshape(-1, len(_DELAYS)),
        normalised(np.concatenate(prior, axis=1).ravel()).astype(np.float32),
    )


_CURVES, _REPORTED, _PRIOR = _challengers()
_CURVES[_CURVES < 1e-9] = 0
_LOG_LIKELIHOODS = np.log(np.vstack([1 - _REPORTED.T, _REPORTED.T])).astype(np.float32)


def _position(delay_ms: Array, anchor: Array) -> Array:
    away = np.log(np.maximum(delay_ms, SHORTEST_MS)) - anchor
    positions: Array = np.clip((away - _DELAYS[0]) / _STEP, 0, len(_DELAYS) - 1)
    return positions


def _likelihoods(counts: Array) -> tuple[Array, Array]:
    """Return the challengers' likelihoods of each line over its largest, and the log of that."""
    logs = counts @ _LOG_LIKELIHOODS
    peak = logs.max(axis=1)
    return np.exp(np.maximum(logs - peak[:, None], -30)), peak


def _counts(answers: Observations, anchor: Array, lines: Array, size: int) -> Array:
    bins = np.rint(_position(answers.delay_ms, anchor)).astype(np.intp)
    counts = np.zeros((size, len(_LOG_LIKELIHOODS)), np.float32)
    np.add.at(counts, (lines, bins + len(_DELAYS) * answers.accepted), 1)
    return counts


def since_a_change(
    histories: Observations, familiar: Array, fit: Likelihood, usual: Array
) -> Array:
    """Mark the answers that follow a change within a long history, to which `fit` was fitted."""
    scored, plain = fit.without_throughput(histories)
    usable = plain & familiar
    after = np.zeros(len(histories), bool)
    for row in np.flatnonzero(np.bincount(histories.rows, usable) > priors.WELL_KNOWN):
        start, end = np.searchsorted(histories.rows, [row, row + 1])
        own = start + np.flatnonzero(usable[start:end])
        if first := _last_change(scored[own], fit.logs(histories[own])[:, 0], usual[row]):
            after[own[first] : end] = True
    return after


def _last_change(history: Observations, scores: Array, anchor: Array) -> int:
    """Return where the ending begins that the challengers best explain, or 0 if none is clear."""
    parts = min(len(history) // _PART, _PARTS)
    part_of = history.ages() * parts // len(history)
    likelihoods, peak = _likelihoods(_counts(history, anchor, part_of, parts).cumsum(axis=0))
    log_factors = np.log(likelihoods @ _PRIOR) + peak - np.bincount(part_of, scores).cumsum()
    best = log_factors.argmax()
    return int((part_of > best).sum()) if log_factors[best] > priors.HISTORY_SIGNIFICANT else 0


def _odds_of_a_change(log_factors: Array) -> Array:
    """Return each provider's h / (1 − h) for this round, given the others' Bayes factors."""
    own = np.logaddexp(np.log1p(-_HAZARDS), np.log(_HAZARDS) + log_factors[:, None])
    hazards = normalised(relative(own.sum(axis=0) - own) / _HAZARDS**priors.HAZARD_DECAY) @ _HAZARDS
    odds: Array = hazards / (1 - hazards)
    return odds


class Changepoints(PerProvider):
    anchor: Array = column(np.inf)
    """The log-delay around which the challengers lie."""
    log_odds: Array = column(_NEVER)
    weights: Array = column(_PRIOR)
    answers: Array = column(np.zeros_like(_PRIOR))
    """The number of answers since the change, if it was to this challenger."""

    def advance(self, scored: Observations, to_beat: Array, given: Array, usual: Array) -> None:
        """Take in a round. By provider: log L_0, all answers given, and the usual log-delay."""
        rows, lines = np.unique(scored.rows, return_inverse=True)
        moved = rows[np.abs(usual[rows] - self.anchor[rows]) > priors.ANCHOR_SLACK]
        self.reset(moved)
        self.anchor[moved] = usual[moved]
        likelihoods, peak = _likelihoods(
            _counts(scored, self.anchor[scored.rows], lines, len(rows))
        )
        log_scale = peak - to_beat[rows]

        fresh = np.log(_odds_of_a_change(np.log(likelihoods @ _PRIOR) + log_scale))
        either = np.logaddexp(self.log_odds[rows], fresh)
        share = np.exp(np.maximum(fresh - either, -30)).astype(np.float32)[:, None]
        earlier, now = (1 - share) * self.weights[rows], share * _PRIOR
        # Each challenger keeps the likelier of two times for the change: its earlier one, and now.
        self.answers[rows] = self.answers[rows] * (earlier > now) + given[rows, None]
        odds = (earlier + now) * likelihoods
        self.weights[rows] = np.maximum(normalised(odds), 1e-15)
        self.log_odds[rows] = either + log_scale + np.log(odds.sum(axis=1))

    def detect(self) -> tuple[Rows, Rows]:
        """Return the rows that have probably changed, and each one's answers since then."""
        rows = np.flatnonzero(logistic(self.log_odds) > priors.SURE)
        order = np.argsort(self.answers[rows], axis=1)
        reached = np.take_along_axis(self.weights[rows], order, axis=1).cumsum(axis=1)
        median = order[np.arange(len(rows)), (reached < 0.5).sum(axis=1)]
        return rows, self.answers[rows, median].astype(np.intp)

    def mix_into(self, rows: Rows, delay_ms: Array, acceptance: Array) -> None:
        shares = logistic(self.log_odds[rows])
        heeded = np.flatnonzero(shares > _NEGLIGIBLE)
        rows, lines = rows[heeded], np.arange(len(heeded))[:, None]
        positions = _position(delay_ms[heeded], self.anchor[rows, None])
        own = lookup(self.weights[rows] @ _CURVES, lines, positions)
        acceptance[heeded] += shares[heeded, None] * (own - acceptance[heeded])
