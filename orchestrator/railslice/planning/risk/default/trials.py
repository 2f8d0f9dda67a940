"""Exploration: now and then, a silent provider stands in for its domain's best.

A trial ends at its first refusal, so a bad provider costs one refusal and a good one none. Trials
are paid for out of the refusals that happen anyway: a domain that does well explores little.
"""

import numpy as np

from railslice.planning.risk.base import Feedback, Rows
from railslice.planning.risk.default.arrays import max_by
from railslice.planning.risk.ledger import Array, Ledger

_CREDIT_PER_ROUND = 0.004
_CREDIT_PER_REFUSAL = 0.25
_LEAST_SILENCE, _LONGEST_SILENCE = 12, 400
_LENGTH = 16
# A provider that requests cannot use must not keep the others waiting.
_PATIENCE = 4


class Trials:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.declare(
            trial_left=0, trial_failures=0, trial_credit=0.0, trial_newcomer=True, silence=0
        )

    def stand_ins(self, domains: Rows, standing: Array) -> Rows:
        """Return each row itself, but for one on trial the best of its domain."""
        stand_ins = np.arange(len(domains))
        for row in self._on_trial(domains):
            rivals = np.flatnonzero(domains == domains[row])
            stand_ins[row] = rivals[standing[rivals].argmax()]
        return stand_ins

    def _on_trial(self, domains: Rows) -> Rows:
        """Return at most one row a domain; a provider that has just joined goes first."""
        ledger = self._ledger
        newcomers = np.flatnonzero(ledger["trial_newcomer"] & _informed(ledger, domains))
        rows = np.concatenate([newcomers, np.flatnonzero(ledger["trial_left"])])
        return rows[np.unique(domains[rows], return_index=True)[1]]

    def advance(self, feedback: Feedback, domains: Rows, standing: Array) -> None:
        """Account for a round's answers, before they are counted as seen."""
        ledger = self._ledger
        answers = np.bincount(feedback.rows, minlength=ledger.size)
        refusals = np.bincount(feedback.rows[~feedback.accepted], minlength=ledger.size)
        left, silence, failures = ledger["trial_left"], ledger["silence"], ledger["trial_failures"]
        newcomer, credit = ledger["trial_newcomer"], ledger["trial_credit"]
        heard, active = answers > 0, np.bincount(domains, answers)[domains] > 0
        tried = self._on_trial(domains)
        joined = tried[newcomer[tried]]
        left[np.isin(domains, domains[joined])] = 0
        left[joined] = _LENGTH
        newcomer[joined] = False
        newcomer[heard | (active & ~_informed(ledger, domains))] = False
        silence[:] = np.where(heard, 0, silence + active)

        regular = heard & (left == 0)
        refused = np.ones(domains.max() + 1)
        np.minimum.at(refused, domains[regular], refusals[regular] / answers[regular])
        refused *= np.bincount(domains, regular) > 0
        earned = active * (_CREDIT_PER_ROUND + _CREDIT_PER_REFUSAL * refused[domains])
        credit[:] = np.minimum(max_by(domains, credit) + earned, 2)

        running = left > 0
        failed = running & ((refusals > 0) | (silence >= _PATIENCE))
        left[:] = np.where(failed, 0, np.maximum(left - answers, 0))
        failures[failed] += 1
        failures[running & ~failed & (left == 0)] = 0
        silence[failed] = 0

        wait = np.minimum(_LEAST_SILENCE * 2.0 ** np.minimum(failures, 10), _LONGEST_SILENCE)
        due = (silence >= wait) & (credit >= 1) & (max_by(domains, left) == 0)
        rows = np.flatnonzero(due)
        rows = rows[np.argsort(-((0.3 + standing) * silence / wait)[rows], kind="stable")]
        chosen = rows[np.unique(domains[rows], return_index=True)[1]]
        left[chosen], silence[chosen] = _LENGTH, 0
        credit[np.isin(domains, domains[chosen])] -= 1


def _informed(ledger: Ledger, domains: Rows) -> Array:
    informed: Array = np.bincount(domains, ledger["seen"])[domains] > 0
    return informed
