"""The chance that a provider keeps a promise of d ms: a beta-binomial estimate with forgetting.

    keeping(d) = (a + met(d)) / (a + met(d) + missed(d))

`met` counts the deliveries of at most d, and `missed` the broken promises that delivered more
than d. A kept promise says nothing against a tighter one, since an honest provider may use all
the delay that it was given. So one that promised 10 ms and delivered 30 is doubted below 30 and
trusted above. A delivery of age t rounds counts exp(−t / FADING_ROUNDS), as in West and
Harrison's discounting ("Bayesian Forecasting and Dynamic Models"). Plans maximise

    acceptance(d) · keeping(d)
"""

import numpy as np

from railslice.planning import priors
from railslice.planning.occupancy.answers import later
from railslice.planning.risk.base import Curves, Floats, Rows, State

_DELIVERY = np.dtype(
    [("row", np.intp), ("round", np.int64), ("delivered_ms", np.float64), ("broken", np.bool_)]
)
_LEAST_MS = 1e-9
_KNOTS = 9
# A broken promise this many memories old moves no chance by more than a thousandth or two.
_FORGOTTEN = 8


class Keeping:
    """What a round leaves to planning: a line over ln d for each provider that is in doubt."""

    def __init__(self, lines: dict[int, tuple[Floats, Floats]]) -> None:
        self._lines = lines

    def chances(self, rows: Rows, delay_ms: Floats) -> Floats:
        """Return the chance that each promise is kept, shaped as `Curves.acceptance`."""
        logs = np.log(np.maximum(delay_ms, _LEAST_MS))
        chances = np.ones((len(rows), logs.shape[-1]))
        for index, row in enumerate(rows.tolist()):
            if line := self._lines.get(row):
                chances[index] = np.interp(logs[index] if logs.ndim > 1 else logs, *line)
        return chances


class KeptCurves(Curves):
    """The chance that an ask is accepted and then kept. Plans are chosen by it."""

    def __init__(self, accepted: Curves, keeping: Keeping) -> None:
        self.accepted = accepted
        self._keeping = keeping

    def acceptance(self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0) -> Floats:
        accepted = self.accepted.acceptance(rows, delay_ms, throughput_mbps)
        return accepted * self._keeping.chances(rows, delay_ms)


def accepted_only(curves: Curves) -> Curves:
    return curves.accepted if isinstance(curves, KeptCurves) else curves


class PromiseModel:
    """Knows providers by row, as a risk model does."""

    def __init__(self) -> None:
        self._round = 0
        self._deliveries = np.empty(0, _DELIVERY)
        # Of those that the next round will learn.
        self._pending: list[tuple[int, int, float, bool]] = []

    @property
    def has_news(self) -> bool:
        return bool(self._pending)

    def observe(self, row: int, promised_ms: float, delivered_ms: float) -> None:
        broken = delivered_ms > promised_ms * (1 + priors.PROMISE_TOLERANCE)
        self._pending.append((row, self._round + 1, max(delivered_ms, _LEAST_MS), broken))

    def remove_provider(self, row: int) -> None:
        self._deliveries = self._deliveries[self._deliveries["row"] != row]
        self._deliveries["row"] -= self._deliveries["row"] > row
        self._pending = [(x[0] - (x[0] > row), *x[1:]) for x in self._pending if x[0] != row]

    def learn(self) -> None:
        self._round += 1
        if self._pending:
            known = np.concatenate([self._deliveries, np.array(self._pending, _DELIVERY)])
            newer = later(2 * known["row"] + known["broken"])
            self._deliveries, self._pending = known[newer < priors.DELIVERIES_KEPT], []

    def beliefs(self) -> Keeping | None:
        """Return None if no broken promise is remembered."""
        known = self._deliveries
        ages = (self._round - known["round"]) / priors.FADING_ROUNDS
        lines = {}
        for row in np.unique(known["row"][known["broken"] & (ages < _FORGOTTEN)]).tolist():
            own = known["row"] == row
            logs, weights = np.log(known["delivered_ms"][own]), np.exp(-ages[own])
            knots = np.linspace(0, priors.PROMISE_MARGIN, _KNOTS)
            edges = np.unique(logs[:, None] + knots)
            met = np.interp(edges[:, None] - logs, (0, priors.PROMISE_MARGIN), (0, 1))
            trust = priors.PROMISE_TRUST + met @ weights
            missed = (1 - met) @ (weights * known["broken"][own])
            lines[row] = edges, trust / (trust + missed)
        return Keeping(lines) if lines else None

    def state(self) -> State:
        return {
            "round": np.array(self._round),
            "deliveries": self._deliveries,
            "pending": np.array(self._pending, _DELIVERY),
        }

    def restore(self, state: State) -> None:
        self._round, self._deliveries = int(state["round"]), state["deliveries"].astype(_DELIVERY)
        self._pending = state["pending"].astype(_DELIVERY).tolist()
