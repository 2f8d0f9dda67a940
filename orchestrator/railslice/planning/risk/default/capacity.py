"""What throughput does to each provider's acceptance.

A posterior over capacities, and over what happens near one: refusals that set in gently or sharply,
a need for more delay, or both.
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk.base import Feedback, Floats, Rows
from railslice.planning.risk.default.arrays import (
    log_likelihood,
    logistic,
    lookup,
    normalised,
    relative,
    sum_by,
)
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.ledger import Array, Ledger

_LEAST_MBPS, _STEP = 0.01, np.log(2) / 6
_THROUGHPUTS = _LEAST_MBPS * np.exp(_STEP * np.arange(181))
# The last capacity is never reached: throughput may not matter at all.
_CAPACITIES = np.append(_THROUGHPUTS[::2], 1e30)
_FILL = _THROUGHPUTS[:, None] / _CAPACITIES
_PASSING = np.stack(
    [np.ones_like(_FILL), *(logistic(-steepness * np.log(_FILL)) for steepness in (2, 5, 20))],
    axis=1,
).astype(np.float32)
"""(throughputs, walls, capacities)"""
_PASSING[_PASSING < 1e-9] = 0
_EXTRA = np.stack([np.zeros_like(_FILL), np.minimum(_FILL, 30)], axis=1).astype(np.float32)
"""In units of the provider's drift: (throughputs, slowdowns, capacities)"""
_EXTRA[_EXTRA < 1e-9] = 0
_SHAPE = _EXTRA.shape[1], *_PASSING.shape[1:]
_PRIOR = np.ones(_SHAPE)
_PRIOR[0, 0] = 0
_PRIOR[..., -1] = _PRIOR.sum() / 4
_PRIOR = normalised(_PRIOR.ravel())
_ALL_PASSING = np.broadcast_to(_PASSING[:, None], (len(_FILL), *_SHAPE)).reshape(len(_FILL), -1)
_PASSING_EXTRA = (_PASSING[:, None] * _EXTRA[:, :, None]).reshape(len(_FILL), -1)
_BATCH = 1000


def _position(throughput_mbps: Array) -> Array:
    steps = np.log(np.maximum(throughput_mbps, _LEAST_MBPS) / _LEAST_MBPS) / _STEP
    positions: Array = np.minimum(steps, len(_THROUGHPUTS) - 1)
    return positions


class Burden(NamedTuple):
    """By provider and throughput: the share of asks that pass, and the delay that they lose."""

    passing: Array
    extra_ms: Array

    def at(self, rows: Rows, throughput_mbps: Floats) -> tuple[Floats, Floats]:
        position, asked = _position(np.atleast_1d(throughput_mbps)), throughput_mbps > 0
        passing = np.where(asked, lookup(self.passing, rows, position), 1.0)
        return passing, np.where(asked, lookup(self.extra_ms, rows, position), 0.0)


class Capacity:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.declare(
            capacity_evidence=np.zeros(len(_PRIOR), np.float32),
            capacity_passing=np.ones(len(_THROUGHPUTS), np.float32),
            capacity_extra_ms=np.zeros(len(_THROUGHPUTS), np.float32),
        )

    def burden(self) -> Burden:
        return Burden(self._ledger["capacity_passing"], self._ledger["capacity_extra_ms"])

    def learn(self, feedback: Feedback, fading: Array, curves: Tables) -> None:
        """Take in asks for throughput, sorted by row, given the `curves` of asks for none."""
        if not len(feedback.rows):
            return
        ledger = self._ledger
        evidence, unit_ms = ledger["capacity_evidence"], ledger["drift_unit_ms"]
        rows = np.unique(feedback.rows)
        evidence[rows] *= fading[rows, None]
        for start in range(0, len(feedback.rows), _BATCH):
            row, delay_ms, throughput, accepted = (
                column[start : start + _BATCH] for column in vars(feedback).values()
            )
            step = np.rint(_position(throughput)).astype(np.intp)
            extra_ms = unit_ms[row, None] * _EXTRA[step].reshape(len(row), -1)
            in_time = curves.at(row, delay_ms[:, None].astype(np.float32) - extra_ms)
            noise = np.maximum(ledger["noise"][row], 0.003)
            chances = in_time.reshape(len(row), _SHAPE[0], 1, -1) * _PASSING[step][:, None]
            logs = log_likelihood(chances.reshape(len(row), -1), accepted, noise)
            evidence[np.unique(row)] += sum_by(row, logs)
        evidence[rows] = np.maximum(evidence[rows] - evidence[rows].max(axis=1)[:, None], -40)
        weights = normalised(relative(evidence[rows]) * _PRIOR)
        passing = weights @ _ALL_PASSING.T
        extra = weights @ _PASSING_EXTRA.T / np.maximum(passing, 1e-3)
        ledger["capacity_passing"][rows] = np.minimum.accumulate(np.minimum(passing, 1), axis=1)
        ledger["capacity_extra_ms"][rows] = (
            np.maximum.accumulate(extra, axis=1) * unit_ms[rows, None]
        )
