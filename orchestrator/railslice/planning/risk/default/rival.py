"""RADE's network as a second opinion, weighted by how well it has lately predicted.

It assumes no shape and remembers little, so it leads just after a curve has changed its form.
"""

import numpy as np

from railslice.planning.risk.base import Feedback, Rows
from railslice.planning.risk.buffers import Buffers
from railslice.planning.risk.default.arrays import logistic, sum_by
from railslice.planning.risk.ledger import Array, Ledger
from railslice.planning.risk.network import Networks, Training, gradient

_TRAINING = Training(iterations=2, learning_rate=0.08, newest=75, gradient=gradient)
_LOG_ODDS = -7.0
_MEMORY = 0.9
_DECISIVE = 10.0
_NEGLIGIBLE = 1e-4


class Rival:
    def __init__(self, ledger: Ledger, buffers: Buffers, seed: int) -> None:
        self._ledger = ledger
        self.networks = Networks(ledger, buffers, seed, _TRAINING)
        ledger.declare(network_lead=0.0)

    def score(self, feedback: Feedback, to_beat: Array) -> None:
        """Before it trains on `feedback`, compare its log-likelihood with each row's `to_beat`."""
        demands = np.array([feedback.delay_ms, feedback.throughput_mbps], np.float32)[..., None]
        chances = self.networks.curves(np.float32).of_demands(feedback.rows, *demands)[:, 0]
        logs = np.log(np.maximum(np.where(feedback.accepted, chances, 1 - chances), 1e-6))
        rows, lead = np.unique(feedback.rows), self._ledger["network_lead"]
        gained = sum_by(feedback.rows, logs) - to_beat[rows]
        lead[rows] = np.maximum(_MEMORY * lead[rows] + gained, -_DECISIVE)

    def has_won(self) -> Array:
        return self._ledger["network_lead"] > _DECISIVE

    def restart(self, rows: Rows) -> None:
        self._ledger.reset(rows, "network_lead")

    def mix_into(self, rows: Rows, delay_ms: Array, acceptance: Array) -> None:
        shares = logistic(self._ledger["network_lead"][rows] + _LOG_ODDS)
        if (heeded := (shares > _NEGLIGIBLE) & (self._ledger["seen"][rows] > 0)).any():
            own = self.networks.curves(np.float32).acceptance(rows[heeded], delay_ms[heeded])
            acceptance[heeded] += shares[heeded, None] * (own - acceptance[heeded])
