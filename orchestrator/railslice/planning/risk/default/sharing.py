"""What a domain's other providers suggest about one provider.

Each trait of a curve has hypotheses about the domain, such as "all have nearly this size" or "they
have nothing in common". Feedback weighs the hypotheses, so providers share a trait only as far as
they have shown that they do.
"""

import numpy as np

from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.arrays import normalised, relative
from railslice.planning.risk.ledger import Array, Ledger

# Under any hypothesis, a provider is an exception with this chance.
_EXCEPTIONS = 0.02


def bell(distance: Array, width: Array | float) -> Array:
    """Return Student's t density with 4 degrees of freedom, but for a constant."""
    density: Array = (1 + (distance / width) ** 2 / 4) ** -2.5
    return density


class Trait:
    """`hypotheses` has a line for each: how the trait's values spread over a domain's providers."""

    def __init__(self, ledger: Ledger, name: str, hypotheses: Array, borrowed: float) -> None:
        """`borrowed` is how much of a domain's prior comes from the other domains."""
        self._ledger, self._name, self._borrowed = ledger, f"{name}_evidence", borrowed
        self._hypotheses = hypotheses
        ledger.declare(**{self._name: np.zeros(len(hypotheses), np.float32)})

    def priors(self, rows: Rows, domains: Rows, beforehand: Array) -> Array:
        """Return the distribution of the trait for each of `rows`, given all other providers.

        `beforehand` weighs the hypotheses, for all domains or with a line for each.
        """
        evidence = self._ledger[self._name]
        members = np.arange(domains.max() + 1)[:, None] == domains
        totals = members.astype(np.float32) @ evidence
        beforehand = np.broadcast_to(normalised(beforehand), totals.shape)
        if len(totals) > 1:
            alone = normalised(relative(totals) * beforehand)
            others = np.maximum(alone.sum(axis=0) - alone, 0) / (len(totals) - 1)
            beforehand = (1 - self._borrowed) * beforehand + self._borrowed * others
        weights = relative(
            totals[domains[rows]] - evidence[rows] + np.log(beforehand[domains[rows]])
        )
        return normalised(np.maximum(weights, 1e-9).astype(np.float32) @ self._hypotheses)

    def report(self, rows: Rows, likelihood: Array) -> None:
        """Record how well each of the trait's values explains the feedback of `rows`."""
        shares = np.maximum(normalised(likelihood), 1e-12).astype(np.float32)
        self._ledger[self._name][rows] = np.log(shares @ self._hypotheses.T)


def around_a_value(values: Array, widths: tuple[float, ...]) -> Array:
    """Return the hypotheses that providers lie within one of `widths` of one of `values`."""
    distance = values[:, None] - values
    near = np.concatenate([normalised(bell(distance, width)) for width in widths])
    anywhere = np.tile(normalised(bell(distance, 2.5)), (len(widths), 1))
    return np.asarray((1 - _EXCEPTIONS) * near + _EXCEPTIONS * anywhere, np.float32)


def alike_or_not(prior: Array) -> tuple[Array, Array]:
    """Return the hypotheses that all have one value or that they differ, and their weights."""
    alike = (1 - _EXCEPTIONS) * np.eye(len(prior)) + _EXCEPTIONS * prior
    hypotheses = np.vstack([alike, prior, np.full(len(prior), 1 / len(prior))])
    return hypotheses.astype(np.float32), np.append(prior, [0.5, 0.2])
