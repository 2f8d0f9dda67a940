"""Finding where, in a long history that arrives at once, a provider's answers last changed."""

import numpy as np

from railslice.planning.risk.base import Feedback
from railslice.planning.risk.default.arrays import as_reported
from railslice.planning.risk.default.capacity import Burden
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.ledger import Array

_LONG, _SHORTEST_ERA = 100, 20
# In standard errors. It is high because every place in every history is tried.
_SIGNIFICANT = 5.0


def since_a_change(feedback: Feedback, lasting: Tables, burden: Burden, noise: Array) -> Array:
    """Mark each provider's newest answers, if they break with the curve that fits its history.

    `feedback` is sorted by row, and oldest first within each.
    """
    recent = np.zeros(len(feedback.rows), bool)
    counts = np.bincount(feedback.rows)
    for row in np.flatnonzero(counts > _LONG):
        end = counts[: row + 1].sum()
        own = slice(end - counts[row], end)
        rows = feedback.rows[own]
        passing, extra_ms = burden.at(rows, feedback.throughput_mbps[own])
        chance = passing * lasting.at(rows, (feedback.delay_ms[own] - extra_ms)[:, None])[:, 0]
        chance = as_reported(chance, noise[row])
        surplus = np.cumsum((feedback.accepted[own] - chance)[::-1])
        variance = np.cumsum((chance * (1 - chance))[::-1])
        after = surplus**2 / (variance + 1)
        before = (surplus[-1] - surplus) ** 2 / (variance[-1] - variance + 1)
        length = _SHORTEST_ERA + (after + before)[_SHORTEST_ERA - 1 : -_SHORTEST_ERA].argmax()
        if (after + before)[length - 1] > _SIGNIFICANT**2:
            recent[end - length : end] = True
    return recent
