"""Win-stay, lose-shift trials: now and then, a silent provider stands in for its domain's best.

A trial ends at its first refusal, so a bad provider costs one refusal and a good one none. Trials
are paid for from a token bucket, which the refusals that happen anyway fill:

    credit ← credit + per round + per refusal · (the least share refused by a provider in use)

So a domain that does well explores little. A provider's wait doubles with each failed trial.

Shapes: every array is (providers,). A domain's providers all hold its credit.

Robbins, "Some Aspects of the Sequential Design of Experiments", Bulletin of the American
Mathematical Society 58(5), 1952. The budget is ours.
"""

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.base import Rows
from railslice.planning.risk.default.arrays import max_by
from railslice.planning.risk.observations import Observations
from railslice.planning.risk.per_provider import Array, PerProvider, column


class Exploration(PerProvider):
    """In its methods, `informed` marks the providers in whose domain someone has answered."""

    left: Array = column(0)
    """The answers that the provider's trial still lasts."""
    failures: Array = column(0)
    credit: Array = column(0.0)
    newcomer: Array = column(True)
    silence: Array = column(0)
    """The rounds in which its domain was heard since the provider last was."""

    def stand_ins(self, domains: Rows, informed: Array, standing: Array) -> Rows:
        """Return each row itself, but for one on trial the best of its domain."""
        stand_ins = np.arange(len(domains))
        for row in self._on_trial(domains, informed):
            rivals = np.flatnonzero(domains == domains[row])
            stand_ins[row] = rivals[standing[rivals].argmax()]
        return stand_ins

    def _on_trial(self, domains: Rows, informed: Array) -> Rows:
        """Return at most one row a domain; a provider that has just joined goes first."""
        newcomers = np.flatnonzero(self.newcomer & informed)
        rows = np.concatenate([newcomers, np.flatnonzero(self.left)])
        return rows[np.unique(domains[rows], return_index=True)[1]]

    def advance(
        self, observed: Observations, domains: Rows, informed: Array, standing: Array
    ) -> None:
        """Account for a round's answers, before they are counted as seen."""
        answers = observed.per_provider(len(domains))
        refusals = observed[~observed.accepted].per_provider(len(domains))
        left, silence, failures = self.left, self.silence, self.failures
        newcomer, credit = self.newcomer, self.credit
        heard, active = answers > 0, np.bincount(domains, answers)[domains] > 0
        tried = self._on_trial(domains, informed)
        joined = tried[newcomer[tried]]
        left[np.isin(domains, domains[joined])] = 0
        left[joined] = priors.TRIAL_LENGTH
        newcomer[joined] = False
        newcomer[heard | (active & ~informed)] = False
        silence[:] = np.where(heard, 0, silence + active)

        regular = heard & (left == 0)
        refused = np.ones(domains.max() + 1)
        np.minimum.at(refused, domains[regular], refusals[regular] / answers[regular])
        refused *= np.bincount(domains, regular) > 0
        earned = active * (priors.CREDIT_PER_ROUND + priors.CREDIT_PER_REFUSAL * refused[domains])
        credit[:] = np.minimum(max_by(domains, credit) + earned, 1)

        running = left > 0
        failed = running & ((refusals > 0) | (silence >= priors.TRIAL_PATIENCE))
        left[:] = np.where(failed, 0, np.maximum(left - answers, 0))
        failures[failed] += 1
        failures[running & ~failed & (left == 0)] = 0
        silence[failed] = 0

        wait = (priors.TRIAL_LENGTH * 2.0 ** np.minimum(failures, 10)).clip(0, priors.LONGEST_WAIT)
        due = (silence >= wait) & (credit >= 1) & (max_by(domains, left) == 0)
        rows = np.flatnonzero(due)
        claims = (priors.LEAST_CLAIM + standing) * silence / wait
        rows = rows[np.argsort(-claims[rows], kind="stable")]
        chosen = rows[np.unique(domains[rows], return_index=True)[1]]
        left[chosen], silence[chosen] = priors.TRIAL_LENGTH, 0
        credit[np.isin(domains, domains[chosen])] -= 1
