"""What the other providers suggest about one provider's lasting curve.

Each trait of a curve has hypotheses about a domain, such as "all have nearly this size" or "they
have nothing in common". Feedback weighs the hypotheses, so providers share a trait only as far as
they have shown that they do.
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk.base import Rows
from railslice.planning.risk.default import shapes
from railslice.planning.risk.default.arrays import normalised, relative
from railslice.planning.risk.default.search import MIDDLES, SIZES
from railslice.planning.risk.ledger import Array, Ledger

# Under any hypothesis, a provider is an exception with this chance.
_EXCEPTIONS = 0.02
# Until feedback says more, a curve is expected somewhat below the delays that are asked of it.
MIDDLE_GUESS, MIDDLE_DOUBT = -0.8, 0.7
SIZE_GUESS, _SIZE_DOUBT = -1.4, 0.8
_MIDDLE_SPREADS, _SIZE_SPREADS = (0.12, 0.35, 1.0), (0.04, 0.25, 0.6)


class Traits(NamedTuple):
    """A line for each provider, over `MIDDLES`, over `SIZES`, and over kinds × levels."""

    middle: Array
    size: Array
    form: Array


def _bell(distance: Array, width: float) -> Array:
    """Return Student's t distribution with 4 degrees of freedom."""
    return normalised((1 + (distance / width) ** 2 / 4) ** -2.5)


def _with_exceptions(usual: Array, exceptional: Array) -> Array:
    return np.asarray((1 - _EXCEPTIONS) * usual + _EXCEPTIONS * exceptional, np.float32)


def _around_a_value(values: Array, spreads: tuple[float, ...]) -> Array:
    distance = values[:, None] - values
    anywhere = _bell(distance, 2.5)
    return np.vstack([_with_exceptions(_bell(distance, each), anywhere) for each in spreads])


def _of_a_form() -> tuple[Array, Array]:
    """Return hypotheses and weights: one form for all, one kind for all, or no likeness."""
    kinds = len(shapes.KIND_PRIOR)
    prior = np.kron(shapes.KIND_PRIOR, shapes.LEVEL_PRIOR)
    levels = np.vstack([shapes.LEVEL_PRIOR, shapes.VARIED_LEVELS])
    one_kind, unlike = np.kron(np.eye(kinds), levels), np.kron(shapes.KIND_PRIOR, levels)
    hypotheses = _with_exceptions(np.vstack([np.eye(len(prior)), one_kind, unlike]), prior)
    weights = [prior, np.repeat(shapes.KIND_PRIOR, len(levels)) / 3, np.full(len(levels), 0.1)]
    return hypotheses, normalised(np.concatenate(weights))


_FORMS, _FORM_WEIGHTS = _of_a_form()
_HYPOTHESES = Traits(
    _around_a_value(MIDDLES, _MIDDLE_SPREADS), _around_a_value(SIZES, _SIZE_SPREADS), _FORMS
)
# How much of a domain's prior comes from the other domains.
_BORROWED = 0.0, 0.5, 0.85


class Sharing:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._names = [f"{trait}_evidence" for trait in Traits._fields]
        for name, hypotheses in zip(self._names, _HYPOTHESES, strict=True):
            ledger.declare(**{name: np.zeros(len(hypotheses), np.float32)})

    def priors(self, rows: Rows, domains: Rows, asked: Array) -> Traits:
        """Return the traits to expect of `rows`. `asked` is each domain's typical log delay."""
        middle = _bell(MIDDLES - asked[:, None] - MIDDLE_GUESS, MIDDLE_DOUBT)
        size = _bell(SIZES - asked[:, None] - SIZE_GUESS, _SIZE_DOUBT)
        beforehand = (
            normalised(np.tile(middle, len(_MIDDLE_SPREADS))),
            normalised(np.tile(size, len(_SIZE_SPREADS))),
            np.tile(_FORM_WEIGHTS, (len(asked), 1)),
        )
        members = (np.arange(len(asked))[:, None] == domains).astype(np.float32)
        priors = []
        for name, hypotheses, weights, borrowed in zip(
            self._names, _HYPOTHESES, beforehand, _BORROWED, strict=True
        ):
            evidence = self._ledger[name]
            totals = members @ evidence
            if borrowed and len(totals) > 1:
                alone = normalised(relative(totals) * weights)
                others = np.maximum(alone.sum(axis=0) - alone, 0) / (len(totals) - 1)
                weights = (1 - borrowed) * weights + borrowed * others
            totals += np.log(weights)
            without_own = np.maximum(relative(totals[domains[rows]] - evidence[rows]), 1e-9)
            priors.append(normalised(without_own @ hypotheses))
        return Traits(*priors)

    def report(self, rows: Rows, likelihoods: Traits) -> None:
        """Record how well each value of each trait explains the feedback of `rows`."""
        heard = self._ledger["seen"][rows] > 0
        for name, hypotheses, likelihood in zip(self._names, _HYPOTHESES, likelihoods, strict=True):
            shares = np.maximum(normalised(likelihood[heard]), 1e-12).astype(np.float32)
            self._ledger[name][rows[heard]] = np.log(shares @ hypotheses.T)
