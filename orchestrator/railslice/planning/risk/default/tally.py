"""Accepts and refusals counted by delay, on one logarithmic scale that holds every delay."""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk.base import Rows
from railslice.planning.risk.buffers import SHORTEST_MS
from railslice.planning.risk.default.arrays import lookup
from railslice.planning.risk.ledger import Array, Ledger

BIN_WIDTH = 0.01
_BINS = 1850
# Traffic that always asks for one delay must not drown what is known of the others.
_FULLEST_BIN = 150.0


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


class Tally:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.declare(tally=np.zeros((2, _BINS), np.float32), counted=0.0, unfitted=0.0)

    def add(self, entries: Entries, fading: Array) -> None:
        """Add to the counts, after multiplying those of the same providers by their `fading`."""
        ledger, (rows, lines, delay_ms, refused, accepted) = self._ledger, entries
        total = np.bincount(lines, refused + accepted)
        ledger["counted"][rows] = fading[rows] * ledger["counted"][rows] + total
        ledger["unfitted"][rows] += total
        places = (lines[:, None] * 2 * _BINS + bin_of(delay_ms).astype(np.intp)).ravel()
        shares = (delay_ms > 0) / delay_ms.shape[1]
        counts = ledger["tally"][rows]
        counts *= fading[rows, None, None].astype(np.float32)
        for answer, weights in enumerate((refused, accepted)):
            added = (shares * weights[:, None]).astype(np.float32)
            np.add.at(counts.reshape(-1), places + answer * _BINS, added.ravel())
        fullness = np.maximum(counts[:, 0] + counts[:, 1], _FULLEST_BIN)
        counts *= (_FULLEST_BIN / fullness)[:, None]
        # Arithmetic on numbers close to underflow is very slow.
        counts *= counts > 1e-6
        ledger["tally"][rows] = counts

    def between(self, rows: Rows, edges_ms: Array) -> Array:
        """Count refusals, then accepts, between the neighbouring edges of each row's block."""
        below = np.zeros((2, len(rows), _BINS + 1), np.float32)
        np.cumsum(self._ledger["tally"][rows].transpose(1, 0, 2), axis=2, out=below[..., 1:])
        lines = np.arange(len(rows)).reshape(-1, *[1] * (edges_ms.ndim - 1))
        positions = bin_of(edges_ms)
        return np.concatenate([np.diff(lookup(each, lines, positions)) for each in below], axis=-1)
