"""Which providers a round fits anew. A fit is the costly step, and a full tally changes slowly."""

import numpy as np

from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.arrays import max_by
from railslice.planning.risk.ledger import Array, Ledger

WELL_KNOWN = 100
_GROWTH_PER_FIT, _URGENT_GROWTH = 0.08, 0.35
_SHARE_FITTED = 0.15
_ROUNDS_PER_FIT = 20
_SILENT_FITS = 6
# News counts most for those within this acceptance of their domain's best: plans turn on them.
_CONTENDING, _OUTSIDER = 0.06, 0.15


def due_for_a_fit(ledger: Ledger, heard: Array, domains: Rows, standing: Array) -> Array:
    waits, little_known = ledger["rounds_unfitted"], ledger["counted"] < WELL_KNOWN
    growth = ledger["unfitted"] / np.maximum(ledger["counted"], 1e-9)
    worth = growth * (_OUTSIDER + np.exp((standing - max_by(domains, standing)) / _CONTENDING))
    overdue = waits >= _ROUNDS_PER_FIT
    due: Array = heard & (growth >= np.where(little_known, _GROWTH_PER_FIT, _URGENT_GROWTH))
    worthy = heard & ((worth >= _GROWTH_PER_FIT) | overdue)
    due[foremost(worth + overdue, worthy, 3 + int(_SHARE_FITTED * heard.sum()))] = True
    # What is believed of a little-known provider moves with its neighbours.
    due[foremost(waits, ~heard & little_known, _SILENT_FITS)] = True
    return due


def foremost(claims: Array, among: Array, count: int) -> Rows:
    rows = np.flatnonzero(among)
    chosen: Rows = rows[np.argsort(-claims[rows], kind="stable")[:count]]
    return chosen
