"""The delay that is usually asked: a geometric mean, which gives every prior its scale.

Shapes: `Asked.domains` is (domains,), and every other array is (providers,).
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.base import Rows
from railslice.planning.risk.buffers import Buffers
from railslice.planning.risk.per_provider import Array, PerProvider, column


class Asked(NamedTuple):
    """The log of the delay that is usually asked of each domain, and of each provider."""

    domains: Array
    providers: Array


class UsualDelay(PerProvider):
    log_ms: Array = column(0.0)

    def renew(self, rows: Rows, buffers: Buffers) -> None:
        recent = buffers.read(rows, priors.WELL_KNOWN)
        logs = np.log(recent.delay_ms) * recent.real
        self.log_ms[rows] = logs.sum(axis=1) / recent.real.sum(axis=1)

    def asked(self, domains: Rows, seen: Array, silence: Array) -> Asked:
        """A provider that was never asked takes its domain's value, and a domain that of all."""
        weights = np.minimum(seen, priors.WELL_KNOWN) / (1.0 + silence)
        logs = weights * self.log_ms
        slight = 1e-12
        overall = logs.sum() / (weights.sum() + slight)
        totals = np.bincount(domains, logs) + slight * overall
        usual = totals / (np.bincount(domains, weights) + slight)
        return Asked(usual, np.where(seen > 0, self.log_ms, usual[domains]))
