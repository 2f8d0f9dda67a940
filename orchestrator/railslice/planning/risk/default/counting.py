"""Entering answers into the tally as if there had been no drift and no throughput."""

import numpy as np

from railslice.planning.risk.base import Feedback
from railslice.planning.risk.buffers import later_ones
from railslice.planning.risk.default.arrays import max_by
from railslice.planning.risk.default.capacity import Burden
from railslice.planning.risk.default.shifts import Shifts
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.default.tally import Entries
from railslice.planning.risk.ledger import Array

_DRAWS = 4
_GOLDEN_RATIO = (5**0.5 - 1) / 2
# An imported history is one round, and its newest part says most.
_HALF_LIFE = 3000
_NEAR_CAPACITY = 6


def entries(
    feedback: Feedback, lasting: Tables, burden: Burden, shifts: Shifts | None, seen: Array
) -> Entries:
    """This is the expectation step of online EM. `shifts` is the round's posterior, by row."""
    rows, lines = np.unique(feedback.rows, return_inverse=True)
    passing, extra_ms = burden.at(feedback.rows, feedback.throughput_mbps)
    delay_ms = (np.maximum(feedback.delay_ms, 1e-9) - extra_ms)[:, None]
    if shifts is not None:
        # The quantiles vary from round to round, with no randomness to store.
        phase = (seen[rows, None] * _GOLDEN_RATIO) % 1
        levels = (np.arange(_DRAWS) + 0.01 + 0.98 * phase) / _DRAWS
        delay_ms = delay_ms - shifts.of(rows).quantiles_ms(levels)[lines]
    in_time = feedback.accepted.astype(float)
    weights = 0.5 ** (later_ones(feedback.rows) / _HALF_LIFE)
    if (passing < 1).any():
        # A refusal for want of capacity says nothing against the delay.
        chance = lasting.at(feedback.rows, delay_ms).mean(axis=1)
        excused = chance * (1 - passing) / np.maximum(1 - chance * passing, 1e-9)
        in_time = np.where(feedback.accepted, 1.0, excused)
        # Near capacity, any error in `passing` would be taken for a low ceiling, and stay so.
        weights *= (passing / np.maximum(max_by(lines, passing), 1e-9)) ** _NEAR_CAPACITY
    return Entries(rows, lines, delay_ms, weights * (1 - in_time), weights * in_time)
