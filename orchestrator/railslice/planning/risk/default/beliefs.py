"""The default model's curves, as planning reads them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from railslice.planning.risk.base import Curves, Floats, Rows
from railslice.planning.risk.default.capacity import Burden
from railslice.planning.risk.default.tables import Tables

_BAND = 0.1, 0.9
_HANDICAP = 0.998


@dataclass(frozen=True, eq=False)
class Beliefs(Curves):
    """`stand_ins` has, for each row, the row whose curve it takes on while it is on trial."""

    mean: Tables
    square: Tables
    burden: Burden
    stand_ins: Rows

    def acceptance(self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0) -> Floats:
        return self._read(self.mean, rows, delay_ms, throughput_mbps)

    def band(
        self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0
    ) -> tuple[Floats, Floats]:
        """The band is that of the beta distribution with the posterior's mean and variance."""
        mean = self.acceptance(rows, delay_ms, throughput_mbps)
        square = self._read(self.square, rows, delay_ms, throughput_mbps, power=2)
        inside = np.clip(mean, 1e-6, 1 - 1e-6)
        weight = np.clip(inside * (1 - inside) / np.maximum(square - mean**2, 1e-12) - 1, 0.05, 1e4)
        low, high = (betaincinv(inside * weight, (1 - inside) * weight, edge) for edge in _BAND)
        return np.minimum(low, mean), np.maximum(high, mean)

    def exploratory(self) -> Curves:
        return _OnTrial(self) if (self.stand_ins != np.arange(len(self.stand_ins))).any() else self

    def _read(
        self, tables: Tables, rows: Rows, delay_ms: Floats, throughput_mbps: float, power: int = 1
    ) -> Floats:
        if not throughput_mbps:
            return tables.at(rows, delay_ms)
        passing, extra_ms = self.burden.at(rows[:, None], np.array(throughput_mbps))
        return passing**power * tables.at(rows, delay_ms - extra_ms)


class _OnTrial(Curves):
    """A provider on trial has the curve of its domain's best, and wins the tie."""

    def __init__(self, beliefs: Beliefs) -> None:
        self._beliefs = beliefs

    def acceptance(self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0) -> Floats:
        stand_ins = self._beliefs.stand_ins[rows]
        factors = np.where(stand_ins == rows, _HANDICAP, 1.0)[:, None]
        return factors * self._beliefs.acceptance(stand_ins, delay_ms, throughput_mbps)
