"""Noticing that a curve's height has changed, which no sideways drift explains."""

import numpy as np

from railslice.planning.risk.default.arrays import as_reported
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.default.tally import Entries
from railslice.planning.risk.ledger import Array, Ledger

# The answers are watched over a short and a long span: so much of each sum outlasts a round.
_MEMORIES = np.array([0.6, 0.9])
# In standard errors. Between these, the older counts go from whole to nearly forgotten.
_UNEASY, _SURE = 3.0, 4.0
_LEAST_KEPT = 0.05
# Lower on the curve, an error in the drift would look the same.
_NEAR_THE_TOP = 0.85


class Alarm:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.declare(alarm_sums=np.zeros((2, len(_MEMORIES))))

    def trust(self, entries: Entries, lasting: Tables) -> Array:
        """Take in a round's entries; return the share of each provider's counts that holds."""
        ledger, (rows, lines, delay_ms, refused, accepted) = self._ledger, entries
        noise = ledger["noise"][rows[lines]]
        chance = lasting.at(rows[lines], delay_ms).mean(axis=1)
        top = lasting.values[rows[lines], -1]
        weight = (refused + accepted) * (chance > _NEAR_THE_TOP * top)
        chance = as_reported(chance, noise)
        surplus = np.bincount(lines, (weight > 0) * accepted - weight * chance)
        variance = np.bincount(lines, weight * chance * (1 - chance))
        sums = ledger["alarm_sums"][rows] * [_MEMORIES, _MEMORIES**2]
        sums += np.c_[surplus, variance][..., None]
        errors = (np.abs(sums[:, 0]) / np.sqrt(sums[:, 1] + 1)).max(axis=1)
        kept = np.interp(errors, (_UNEASY, _SURE), (1, _LEAST_KEPT))
        ledger["alarm_sums"][rows] = sums * np.c_[kept, kept**2][..., None]
        trust = np.ones(ledger.size)
        trust[rows] = kept
        return trust
