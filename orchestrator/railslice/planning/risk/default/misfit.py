"""Bending a fitted curve towards its tally where the bank has no shape that fits."""

import numpy as np

from railslice.planning.risk.default.tables import KNOTS
from railslice.planning.risk.ledger import Array

_APART = (np.arange(KNOTS - 1)[:, None] + 0.5) - np.arange(KNOTS)
_KERNELS = [np.exp(-np.minimum((_APART / knots) ** 2 / 2, 18)) for knots in (6.0, 2.0)]
_SMOOTHERS = [(kernel.astype(np.float32), (kernel**2).astype(np.float32)) for kernel in _KERNELS]
# Smaller gaps, in standard errors, are taken for chance.
_SIGNIFICANT = 3.0


def corrected(curves: Array, counts: Array, noise: Array) -> Array:
    """`counts` has the refusals, then the accepts, between each line's neighbouring knots."""
    refused, accepted = np.split(np.maximum(counts, 0), 2, axis=1)
    answers = refused + accepted
    noise = noise.astype(np.float32)
    for kernel, squares in _SMOOTHERS:
        expected = noise[:, None] + (0.5 - noise[:, None]) * (curves[:, 1:] + curves[:, :-1])
        surplus = (accepted - answers * expected) @ kernel
        variance = (answers * expected * (1 - expected)) @ squares + 1
        belief = np.maximum(1 - _SIGNIFICANT**2 * variance / np.maximum(surplus**2, 1e-9), 0)
        curves = np.clip(curves + belief * surplus / (answers @ kernel + 1), 0, 1)
    from_below = np.maximum.accumulate(curves, axis=1)
    from_above = np.minimum.accumulate(curves[:, ::-1], axis=1)[:, ::-1]
    monotone: Array = (from_below + from_above) / 2
    return monotone
