"""Each provider's newest observations, first in, first out."""

import numpy as np

from railslice.planning.risk.base import Feedback, Rows
from railslice.planning.risk.ledger import Array, Ledger

CAPACITY = 300
SHORTEST_MS = 1e-3
"""Shorter delays count as this one, so that each has a logarithm."""


def later_ones(rows: Rows) -> Rows:
    """Return, for each observation, how many of the same provider's follow it."""
    order = np.argsort(rows, kind="stable")
    later = np.empty_like(rows)
    later[order] = np.cumsum(np.bincount(rows))[rows[order]] - 1 - np.arange(len(rows))
    return later


def subset(feedback: Feedback, kept: Array) -> Feedback:
    return Feedback(*(column[kept] for column in vars(feedback).values()))


class Buffers:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.declare(
            seen=0,
            buffer_delay=np.ones(CAPACITY, np.float32),
            buffer_throughput=np.zeros(CAPACITY, np.float32),
            buffer_accepted=np.zeros(CAPACITY, bool),
        )

    def push(self, feedback: Feedback) -> None:
        ledger = self._ledger
        ledger["seen"][:] += np.bincount(feedback.rows, minlength=ledger.size)
        later = later_ones(feedback.rows)
        newest = subset(feedback, later < CAPACITY)
        places = newest.rows, (ledger["seen"][newest.rows] - 1 - later[later < CAPACITY]) % CAPACITY
        ledger["buffer_delay"][places] = np.maximum(newest.delay_ms, SHORTEST_MS)
        ledger["buffer_throughput"][places] = newest.throughput_mbps
        ledger["buffer_accepted"][places] = newest.accepted

    def read(self, rows: Rows, most: int) -> tuple[Array, Array, Array, Array]:
        """Return delays, throughputs, answers and which are real, each (rows, n), newest first."""
        ledger = self._ledger
        seen = ledger["seen"][rows, None]
        ages = np.arange(min(seen.max(initial=0), most))
        places = rows[:, None], (seen - 1 - ages) % CAPACITY
        return (
            ledger["buffer_delay"][places],
            ledger["buffer_throughput"][places],
            ledger["buffer_accepted"][places],
            ages < seen,
        )

    def newest(self, rows: Rows, most: int) -> Feedback:
        *columns, real = (column[:, ::-1] for column in self.read(rows, most))
        return Feedback(rows[np.nonzero(real)[0]], *(column[real] for column in columns))
