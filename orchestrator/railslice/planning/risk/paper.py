"""RADE's risk model as published: a monotonic network a provider, and online gradient descent.

The numbers here are the paper's; see `network` for the method and its reference.
"""

from importlib.util import find_spec
from typing import NamedTuple

from railslice.planning.risk import formats
from railslice.planning.risk.base import Curves, Feedback, RiskModel, State
from railslice.planning.risk.buffers import CAPACITY, Buffers
from railslice.planning.risk.network import NetworkCurves, Networks, Training
from railslice.planning.risk.observations import Observations
from railslice.planning.risk.per_provider import Parts

_ITERATIONS = 10


class Trained(NamedTuple):
    """One provider's buffer, and the updates that have run on it."""

    buffered: int
    buffered_accepts: int
    buffer_size: int
    answers: int
    updates: int
    iterations: int


class PaperCurves(NetworkCurves):
    def __init__(self, networks: Networks, buffers: Buffers) -> None:
        super().__init__(networks.weights, networks.scaling)
        self._seen, self._steps = buffers.seen.copy(), networks.steps.copy()
        self._accepts = buffers.accepted.sum(axis=1)

    def trained(self, row: int) -> Trained:
        seen, accepts, steps = (int(x[row]) for x in (self._seen, self._accepts, self._steps))
        return Trained(min(seen, CAPACITY), accepts, CAPACITY, seen, steps // _ITERATIONS, steps)


class PaperModel(RiskModel):
    """New feedback enters a buffer of 300 pairs, on which 10 AdamW iterations then run."""

    def __init__(self, seed: int = 0) -> None:
        if find_spec("torch"):
            from railslice.planning.risk.autograd import gradient
        else:
            from railslice.planning.risk.network import gradient

        training = Training(_ITERATIONS, learning_rate=0.01, newest=CAPACITY, gradient=gradient)
        self._buffers = Buffers()
        self._networks = Networks(seed, training)
        self._parts = Parts({"buffers": self._buffers, "networks": self._networks})

    def add_provider(self, domain: str) -> None:
        self._parts.add()

    def remove_provider(self, row: int) -> None:
        self._parts.remove(row)

    def learn(self, feedback: Feedback) -> None:
        self._parts.catch_up()
        answers = Observations.of(feedback)
        self._buffers.push(answers)
        self._networks.train(answers.providers(), self._buffers)

    def curves(self) -> Curves:
        self._parts.catch_up()
        return PaperCurves(self._networks, self._buffers)

    def state(self) -> State:
        return self._parts.state()

    def restore(self, state: State) -> None:
        self._parts.restore(formats.of_the_paper(state))
