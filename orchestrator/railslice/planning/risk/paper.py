"""The published risk model."""

import numpy as np

from railslice.planning.risk.base import Curves, Feedback, RiskModel, State
from railslice.planning.risk.buffers import CAPACITY, Buffers
from railslice.planning.risk.ledger import Ledger
from railslice.planning.risk.network import Networks, Training


class PaperModel(RiskModel):
    """New feedback enters a buffer of 300 pairs, on which 10 AdamW iterations then run."""

    def __init__(self, seed: int = 0) -> None:
        from railslice.planning.risk.autograd import gradient

        self._ledger = Ledger()
        self._buffers = Buffers(self._ledger)
        training = Training(iterations=10, learning_rate=0.01, newest=CAPACITY, gradient=gradient)
        self._networks = Networks(self._ledger, self._buffers, seed, training)

    def add_provider(self, domain: str) -> None:
        self._ledger.add()

    def remove_provider(self, row: int) -> None:
        self._ledger.remove(row)

    def learn(self, feedback: Feedback) -> None:
        self._buffers.push(feedback)
        self._networks.train(np.unique(feedback.rows))

    def curves(self) -> Curves:
        return self._networks.curves()

    def state(self) -> State:
        return self._ledger.state()

    def restore(self, state: State) -> None:
        self._ledger.restore(state)
