"""Novelty detection by range: refusals of asks that go beyond all that a provider has accepted.

The other parts take answers for independent, given each other's means. So a burst of refusals at
5,000 Mbit/s would pass for twenty proofs of an outage, although one fact explains them all: the
provider is not that large. An answer is novel if its delay is shorter, or its throughput larger,
than in any accept so far, and otherwise familiar. A novel refusal tells where the provider's limits
lie, and not that it has changed:

- Beyond the range in throughput alone, capacity has the first claim to explain it.
- Beyond it in delay alone, capacity has no claim.
- It cannot speak for a large shift or for a change, and it does not make old evidence fade.

Plans keep trying slightly shorter delays, and the refusal of one is often the first sign of a bad
day. So a lone refusal for a short delay is tracked as if it were familiar; a run of them is not.

Shapes: the state is (providers,), and the masks are (answers,).

Pimentel, Clifton, Clifton and Tarassenko, "A Review of Novelty Detection", Signal Processing 99,
2014, surveys such boundaries. The rules are ours.
"""

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.observations import Observations
from railslice.planning.risk.per_provider import Array, PerProvider, column


class AcceptedRange(PerProvider):
    shortest_ms: Array = column(np.inf)
    largest_mbps: Array = column(0.0)
    run: Array = column(0)
    """The refusals that were too short, since the last round with any other answer."""

    def extend(self, answers: Observations) -> None:
        accepts = answers[answers.accepted]
        np.minimum.at(self.shortest_ms, accepts.rows, accepts.delay_ms)
        np.maximum.at(self.largest_mbps, accepts.rows, accepts.throughput_mbps)
        too_short = self.too_short(answers)
        self.run[answers.rows[~too_short]] = 0
        self.run += answers[too_short].per_provider(len(self.run))

    def has_accepted(self, answers: Observations) -> Array:
        return np.asarray(np.isfinite(self.shortest_ms[answers.rows]))

    def too_short(self, answers: Observations) -> Array:
        return np.asarray(answers.delay_ms < self.shortest_ms[answers.rows])

    def too_large(self, answers: Observations) -> Array:
        return np.asarray(answers.throughput_mbps > self.largest_mbps[answers.rows])

    def familiar(self, answers: Observations) -> Array:
        in_a_run = self.too_short(answers) & (self.run[answers.rows] > 1)
        return np.asarray(~(in_a_run | self.too_large(answers)))

    def far_too_short(self, answers: Observations) -> Array:
        far: Array = answers.delay_ms < priors.FAR_SHORT * self.shortest_ms[answers.rows]
        return far & self.has_accepted(answers)

    def only_limits(self, answers: Observations) -> bool:
        """Tell whether all are novel refusals, by providers that have accepted something."""
        return bool((self.has_accepted(answers) & ~self.familiar(answers)).all())
