"""Sufficient statistics with exponential forgetting: accepts and refusals, counted by delay.

    counts ← fading · counts + the round's entries

One logarithmic scale holds every delay, in bins 1 % wide from 1 µs to 100 s.

Shapes: `bins` is (providers, 2, 1850), with the refusals before the accepts.

Cappé and Moulines, "On-line Expectation-Maximization Algorithm for Latent Data Models", Journal of
the Royal Statistical Society B 71(3), 2009. `attribution` is the expectation step.
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.arrays import lookup
from railslice.planning.risk.observations import SHORTEST_MS
from railslice.planning.risk.per_provider import Array, PerProvider, column

BIN_WIDTH = 0.01
_BINS = 1850
_SILENT_FITS = 6


def bin_of(delay_ms: Array) -> Array:
    """Return fractional bin numbers."""
    ratio = np.maximum(delay_ms, SHORTEST_MS) / SHORTEST_MS
    positions: Array = np.minimum(np.log(ratio) / BIN_WIDTH, _BINS - 0.01)
    return positions


class Entries(NamedTuple):
    """Answers of `rows[lines]`, each shared out evenly over its line of `delay_ms`."""

    rows: Rows
    lines: Rows
    delay_ms: Array
    refused: Array
    accepted: Array


class Counts(PerProvider):
    bins: Array = column(np.zeros((2, _BINS), np.float32))
    total: Array = column(0.0)
    unfitted: Array = column(0.0)
    """The part of the total that came after the last fit."""
    rounds_unfitted: Array = column(0)

    def due(self, heard: Array) -> Rows:
        """Go on by a round, and return the rows to fit. Fitting all would only take longer."""
        self.rounds_unfitted += 1
        due = heard & (self.unfitted >= priors.GROWTH_PER_FIT * self.total)
        # What is believed of a silent provider moves with its neighbours, so these take turns.
        silent = np.flatnonzero(~heard)
        due[silent[np.argsort(-self.rounds_unfitted[silent], kind="stable")[:_SILENT_FITS]]] = True
        return np.flatnonzero(due)

    def add(self, entries: Entries, fading: Array) -> None:
        """Add to the counts, after multiplying those of the same providers by their `fading`."""
        rows, lines, delay_ms, refused, accepted = entries
        total = np.bincount(lines, refused + accepted)
        self.total[rows] = fading[rows] * self.total[rows] + total
        self.unfitted[rows] += total
        places = (lines[:, None] * 2 * _BINS + bin_of(delay_ms).astype(np.intp)).ravel()
        shares = (delay_ms > 0) / delay_ms.shape[1]
        counts = self.bins[rows]
        counts *= fading[rows, None, None].astype(np.float32)
        for answer, weights in enumerate((refused, accepted)):
            added = (shares * weights[:, None]).astype(np.float32)
            np.add.at(counts.reshape(-1), places + answer * _BINS, added.ravel())
        fullness = np.maximum(counts[:, 0] + counts[:, 1], priors.FULLEST_BIN)
        counts *= (priors.FULLEST_BIN / fullness)[:, None]
        # Arithmetic on numbers close to underflow is very slow.
        counts *= counts > 1e-6
        self.bins[rows] = counts

    def between(self, rows: Rows, edges_ms: Array) -> Array:
        """Count refusals, then accepts, between the neighbouring edges of each row's block."""
        below = np.zeros((2, len(rows), _BINS + 1), np.float32)
        np.cumsum(self.bins[rows].transpose(1, 0, 2), axis=2, out=below[..., 1:])
        lines = np.arange(len(rows)).reshape(-1, *[1] * (edges_ms.ndim - 1))
        positions = bin_of(edges_ms)
        return np.concatenate([np.diff(lookup(each, lines, positions)) for each in below], axis=-1)
