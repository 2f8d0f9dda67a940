"""How far each provider's curve now lies from its lasting place.

At home, the shift follows one of the Kalman filters. Away, after a jump, it may be anywhere.
Feedback weighs the filters, and teaches how often jumps come and go.
"""

import numpy as np

from railslice.planning.risk.base import Rows
from railslice.planning.risk.default import kalman
from railslice.planning.risk.default.arrays import lookup, normalised, relative
from railslice.planning.risk.default.shifts import SHIFTS, Shifts, gathered, position
from railslice.planning.risk.ledger import Array, Ledger

_SIZES = np.abs(SHIFTS)
_JUMP = normalised(
    np.gradient(SHIFTS) * np.where(SHIFTS > 0, 1, 0.3) * _SIZES / (3 + _SIZES) ** 2.5
)
# A provider that jumps may well refuse everything.
_JUMP = 0.75 * _JUMP + 0.25 * (SHIFTS.max() == SHIFTS)
_APART = np.abs(np.subtract.outer(*[np.arange(len(SHIFTS))] * 2))
_JUMPS_AGAIN = 0.03
_WHILE_AWAY = (1 - _JUMPS_AGAIN) * normalised(0.1 ** np.minimum(_APART, 20)) + _JUMPS_AGAIN * _JUMP
# Events and rounds that stand for the chance of a jump, and of a return, before any is seen.
_GUESSES = {"drift_jumps": (0.3, 60.0), "drift_returns": (2.0, 20.0)}
_OWN_RATE_AFTER = 30.0
_MEMORY = 0.995
_LONGEST_AWAY = 30


class Drift:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._state = {
            "drift_shifts": (SHIFTS == 0).astype(np.float32),
            "drift_mean": np.zeros((len(kalman.PRIOR), 3)),
            "drift_covariance": kalman.FIRST_COVARIANCE,
            "drift_evidence": np.zeros(len(kalman.PRIOR)),
            "drift_away": np.zeros(len(SHIFTS)),
            "drift_rounds_away": np.array(0),
        }
        ledger.declare(
            **self._state,
            drift_unit_ms=np.float32(1),
            drift_weights=kalman.PRIOR,
            drift_jumps=np.zeros(2),
            drift_returns=np.zeros(2),
        )

    def shifts(self) -> Shifts:
        return Shifts(self._ledger["drift_unit_ms"], self._ledger["drift_shifts"])

    def has_settled_away(self) -> Array:
        return self._ledger["drift_rounds_away"] > _LONGEST_AWAY

    def restart(self, rows: Rows) -> None:
        self._ledger.reset(rows, *self._state)

    def rescale(self, rows: Rows, unit_ms: Array, pace: Array) -> None:
        units = self._ledger["drift_unit_ms"]
        units[rows] += pace * (unit_ms - units[rows])

    def advance(self, log_likelihood: Array, heard: Array) -> Array:
        """Go through a round whose answers have this likelihood at each of `SHIFTS`.

        Returns each provider's log-likelihood of the answers under the forecast.
        """
        ledger = self._ledger
        likelihood = relative(log_likelihood)
        filters = kalman.Filters(ledger["drift_mean"], ledger["drift_covariance"]).forecast()
        positions = position(filters.points())
        lines = np.arange(ledger.size)[:, None, None]
        logs = lookup(np.log(likelihood).astype(np.float32), lines, positions)
        points = np.exp(logs) * kalman.POINT_WEIGHTS
        fits = points.sum(axis=2)

        absence = ledger["drift_away"].sum(axis=1)
        # The more often a silent provider was found still away, the longer it is left alone.
        returns = self._rate("drift_returns") / (1 + ~heard * ledger["drift_rounds_away"])
        leaving, returning = (1 - absence) * self._rate("drift_jumps"), absence * returns
        home = 1 - absence - leaving + returning
        staying = (1 - returns[:, None]) * ledger["drift_away"] @ _WHILE_AWAY
        away = (staying + leaving[:, None] * _JUMP) * likelihood
        by_filter = home[:, None] * fits + away.sum(axis=1, keepdims=True)
        usual = kalman.usual(ledger["drift_weights"])
        weights = normalised(relative(ledger["drift_evidence"]) * usual)
        evidence = (weights * by_filter).sum(axis=1)

        ledger["drift_mean"][:], ledger["drift_covariance"][:] = filters.updated(
            points / fits[..., None], trust=home[:, None] * fits / by_filter
        )
        fading = np.where(heard, _MEMORY, 1.0)[:, None]
        history = fading * ledger["drift_evidence"] + np.log(by_filter)
        ledger["drift_evidence"][:] = np.maximum(history - history.max(axis=1)[:, None], -25)
        ledger["drift_weights"][:] = weights * by_filter / evidence[:, None]
        ledger["drift_away"][:] = away / evidence[:, None]
        points *= (weights * (home / evidence)[:, None])[..., None]
        ledger["drift_shifts"][:] = ledger["drift_away"] + gathered(points, positions)

        absence = ledger["drift_away"].sum(axis=1)
        left, returned = leaving * (likelihood @ _JUMP) / evidence, (1 - absence) * returning / home
        were_away = absence - left + returned
        for name, events, rounds in (
            ("drift_jumps", left, 1 - were_away),
            ("drift_returns", returned, were_away),
        ):
            ledger[name][:] = fading * ledger[name] + (heard * np.array([events, rounds])).T
        ledger["drift_rounds_away"][heard] = ((absence > 0.5) * (ledger["drift_rounds_away"] + 1))[
            heard
        ]
        total: Array = np.log(evidence) + log_likelihood.max(axis=1)
        return total

    def _rate(self, name: str) -> Array:
        """Return each provider's own rate, drawn towards that of all."""
        events, rounds = self._ledger[name].T
        usual = np.divide(*(self._ledger[name].sum(axis=0) + _GUESSES[name]))
        own: Array = (events + _OWN_RATE_AFTER * usual) / (rounds + _OWN_RATE_AFTER)
        return own
