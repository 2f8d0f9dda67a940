"""A risk model of your own: each provider's recent answers, smoothed into a rising curve.

railslice-sim compare --risk-model examples/own_model.py:RecentAnswers --methods railslice,opt
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from railslice.planning.risk import Curves, Feedback, RiskModel

Floats = NDArray[np.float64]


class PiecewiseLinear(Curves):
    def __init__(self, points: list[tuple[Floats, Floats]]) -> None:
        self._points = points

    def acceptance(
        self, rows: NDArray[np.intp], delay_ms: Floats, throughput_mbps: float = 0.0
    ) -> Floats:
        lines = np.broadcast_to(delay_ms, (len(rows), delay_ms.shape[-1]))
        return np.array(
            [np.interp(line, *self._points[row]) for row, line in zip(rows, lines, strict=True)]
        )


class RecentAnswers(RiskModel):
    def __init__(self, seed: int = 0) -> None:
        self._answers: list[deque[tuple[float, bool]]] = []

    def add_provider(self, domain: str) -> None:
        self._answers.append(deque(maxlen=300))

    def remove_provider(self, row: int) -> None:
        del self._answers[row]

    def learn(self, feedback: Feedback) -> None:
        for row, delay, accepted in zip(
            feedback.rows, feedback.delay_ms, feedback.accepted, strict=True
        ):
            self._answers[row].append((delay, accepted))

    def curves(self) -> Curves:
        points = []
        for answers in self._answers:
            delays, accepted = np.array(sorted([(0.0, False), *answers]), dtype=float).T
            # One point for each run of delays with the same fitted share of acceptances.
            starts = isotonic_regression(accepted).blocks
            counts = np.diff(starts)
            middles = np.add.reduceat(delays, starts[:-1]) / counts
            shares = np.add.reduceat(accepted, starts[:-1]) / (counts + 1)
            points.append((middles, np.maximum.accumulate(shares)))
        return PiecewiseLinear(points)
