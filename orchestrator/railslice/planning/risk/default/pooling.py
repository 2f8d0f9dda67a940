"""A hierarchical prior: what the other providers suggest about one provider's lasting curve.

A curve has three traits θ: its middle, its size, and its form, which is a family with a level. For
each there are hypotheses h about a domain, such as "all have nearly this size" or "they have
nothing in common". Provider i's prior leaves its own evidence out:

    p(θ_i) ∝ Σ_h p(θ_i | h) · p(h) · Π_{j ≠ i} m_j(h),    m_j(h) = Σ_θ L_j(θ) · p(θ | h)

So providers share a trait only as far as they have shown that they do. The traits are pooled as if
they were independent, and p(h) is partly the other domains' posterior.

Shapes: each trait's hypotheses are (hypotheses, values), and its log m is (providers, hypotheses).

Gelman and others, "Bayesian Data Analysis", 3rd edition, 2013, chapter 5.
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.adaptive_grid import MIDDLES, SIZES
from railslice.planning.risk.default.arrays import normalised, relative, student
from railslice.planning.risk.default.curve_families import FAMILY_PRIOR, LEVEL_PRIOR, VARIED_LEVELS
from railslice.planning.risk.per_provider import Array, PerProvider, column


class Traits(NamedTuple):
    """A line for each provider, over `MIDDLES`, over `SIZES`, and over families × levels."""

    middle: Array
    size: Array
    form: Array

    def of(self, lines: Array | slice) -> "Traits":
        return Traits(self.middle[lines], self.size[lines], self.form[lines])


def _with_exceptions(usual: Array, exceptional: Array) -> Array:
    return np.asarray((1 - priors.EXCEPTIONS) * usual + priors.EXCEPTIONS * exceptional, np.float32)


def _around_a_value(values: Array, spreads: tuple[float, ...]) -> Array:
    distance = values[:, None] - values
    anywhere = student(distance, priors.EXCEPTION_SPREAD)
    return np.vstack([_with_exceptions(student(distance, each), anywhere) for each in spreads])


def _of_a_form() -> tuple[Array, Array]:
    """Return hypotheses and weights: one form for all, one family for all, or no likeness."""
    families = len(FAMILY_PRIOR)
    prior = np.kron(FAMILY_PRIOR, LEVEL_PRIOR)
    levels = np.vstack([LEVEL_PRIOR, VARIED_LEVELS])
    one_family, unlike = np.kron(np.eye(families), levels), np.kron(FAMILY_PRIOR, levels)
    hypotheses = _with_exceptions(np.vstack([np.eye(len(prior)), one_family, unlike]), prior)
    weights = [
        prior,
        np.repeat(FAMILY_PRIOR, len(levels)) * priors.LESS_ALIKE,
        np.full(len(levels), priors.LESS_ALIKE**2),
    ]
    return hypotheses, normalised(np.concatenate(weights))


_FORMS, _FORM_WEIGHTS = _of_a_form()
_HYPOTHESES = Traits(
    _around_a_value(MIDDLES, priors.MIDDLE_SPREADS),
    _around_a_value(SIZES, priors.SIZE_SPREADS),
    _FORMS,
)


class Pooling(PerProvider):
    """Each provider's log m, for each trait."""

    middle: Array = column(np.zeros(len(_HYPOTHESES.middle), np.float32))
    size: Array = column(np.zeros(len(_HYPOTHESES.size), np.float32))
    form: Array = column(np.zeros(len(_HYPOTHESES.form), np.float32))

    def expected(self, rows: Rows, domains: Rows, asked: Array) -> Traits:
        """Return the prior of `rows`. `asked` is the log of each domain's usual delay."""
        middle = student(MIDDLES - asked[:, None] - priors.MIDDLE_GUESS, priors.DOUBT)
        size = student(SIZES - asked[:, None] - priors.SIZE_GUESS, priors.DOUBT)
        beforehand = (
            normalised(np.tile(middle, len(priors.MIDDLE_SPREADS))),
            normalised(np.tile(size, len(priors.SIZE_SPREADS))),
            np.tile(_FORM_WEIGHTS, (len(asked), 1)),
        )
        members = (np.arange(len(asked))[:, None] == domains).astype(np.float32)
        traits = []
        for evidence, hypotheses, weights in zip(
            self._evidence(), _HYPOTHESES, beforehand, strict=True
        ):
            totals = members @ evidence
            # Where a domain's curves lie says nothing of another's.
            if evidence is not self.middle and len(totals) > 1:
                alone = normalised(relative(totals) * weights)
                others = np.maximum(alone.sum(axis=0) - alone, 0) / (len(totals) - 1)
                weights = (1 - priors.BORROWED) * weights + priors.BORROWED * others
            totals += np.log(weights)
            without_own = np.maximum(relative(totals[domains[rows]] - evidence[rows]), 1e-9)
            traits.append(normalised(without_own @ hypotheses))
        return Traits(*traits)

    def report(self, rows: Rows, likelihoods: Traits) -> None:
        """Record L: how well each value of each trait explains the answers of `rows`."""
        for evidence, hypotheses, likelihood in zip(
            self._evidence(), _HYPOTHESES, likelihoods, strict=True
        ):
            shares = np.maximum(normalised(likelihood), 1e-12).astype(np.float32)
            evidence[rows] = np.log(shares @ hypotheses.T)

    def _evidence(self) -> Traits:
        return Traits(self.middle, self.size, self.form)
