"""Empirical Bayes: each provider's prior, from the posteriors of its peers.

The chances of a hard floor, of a limit and of each kind are smoothed counts. The log of a floor
has the mean and the variance of its domain, or at a site lies near the provider's other floors. The
log of a capacity is a kernel mixture around those that have been located, so once one provider has
been filled, the others are approached with care.

See Efron and Morris, "Data Analysis Using Stein's Estimator and Its Generalizations", Journal of
the American Statistical Association 70(350), 1975.
"""

from collections.abc import Callable

import numpy as np

from railslice.planning import priors
from railslice.planning.load import MEASURES, SLICES, size
from railslice.planning.occupancy.answers import Answers
from railslice.planning.occupancy.posterior import MEASURE_OF, Prior, Summary
from railslice.planning.risk.base import Floats, Rows

_MOST_KERNELS = 16
_KIND_PRIOR = np.where(MEASURE_OF == SLICES, priors.SLICES_SHARE, 1 - priors.SLICES_SHARE)


def pooled_prior(
    peers: Summary, kinship: Floats, siblings: Rows, asks: Answers, outside: float, declares: bool
) -> Prior:
    """Return a provider's prior.

    `peers` are all summaries, stacked. `kinship` weighs each: 1 in the same domain, and 0 for its
    own or one never asked. The vague prior weighs as much as one peer. `siblings` are the same
    provider at other sites, `asks` the domain's newest, and `outside` counts its answers to others.
    """
    rule = (priors.RULE_SHARE + kinship @ peers.rule) / (1 + kinship.sum())
    odds = rule / (1 - rule) / (1 + outside / priors.OUTSIDE_ANSWERS)
    located = kinship[:, None] * peers.located
    limited = (priors.LIMITED_SHARE + located.sum()) / (1 + located.sum())

    one_ask = size(asks["throughput_mbps"].mean())
    countable = _KIND_PRIOR * (one_ask > 0)[MEASURE_OF]
    kinds = countable / countable.sum() + located.sum(axis=0)
    one_ask[one_ask == 0] = 1
    typical_log = float(np.log(asks["delay_ms"]).mean())
    return Prior(
        odds / (1 + odds),
        limited * (priors.UNDERCUT_SHARE if declares else 1),
        kinds / kinds.sum(),
        _floor(peers.floor, (kinship == 1) * peers.rule, siblings, typical_log),
        _capacity(peers.capacity, located @ np.equal.outer(MEASURE_OF, MEASURES), one_ask),
        np.exp(typical_log),
        np.maximum(asks["load"].mean(axis=0), one_ask),
    )


def _bell(deviations: Floats) -> Floats:
    """The logistic distribution function with variance 1: a normal's, but for heavier tails."""
    below: Floats = 0.5 + 0.5 * np.tanh(deviations * (np.pi / 2 / np.sqrt(3)))
    return below


def _near(moments: Floats, weights: Floats, logs: Floats) -> Floats:
    """Return the weighted sum of distribution functions around peers, who are the first axis."""
    means, variances = np.moveaxis(moments, -1, 0)[..., None]
    kernels = [_bell((logs - means) / np.sqrt(variances + x**2)) for x in priors.PEER_SPREADS]
    return np.asarray((weights[..., None] * np.mean(kernels, axis=0)).sum(axis=0))


def _floor(
    moments: Floats, weights: Floats, siblings: Rows, typical_log: float
) -> Callable[[Floats], Floats]:
    vague = typical_log - np.log(priors.FLOOR_BELOW_ASKS), priors.FLOOR_SPREAD**2
    means, variances = np.concatenate([moments, [vague]]).T
    everyone, own = np.append(weights, 1), weights[siblings]
    centre = everyone @ means / everyone.sum()
    spread = np.sqrt(everyone @ (variances + (means - centre) ** 2) / everyone.sum())
    return lambda logs: (
        (
            priors.OTHER_DOMAINS * _bell((logs - centre) / spread)
            + _near(moments[siblings], own, logs)
        )
        / (priors.OTHER_DOMAINS + own.sum())
    )


def _capacity(moments: Floats, weights: Floats, one_ask: Floats) -> Callable[[Floats], Floats]:
    """`moments` is shaped (peers, measures, 2), and `weights` (peers, measures)."""
    known = np.argsort(-weights.sum(axis=1), kind="stable")[:_MOST_KERNELS]
    kernels, vague = weights[known], priors.LIMITED_SHARE

    def distribution(logs: Floats) -> Floats:
        anywhere = (logs - np.log(one_ask / 2)[:, None]) / np.log(priors.CAPACITY_RANGE)
        mixed = vague * anywhere.clip(0, 1) + _near(moments[known], kernels, logs)
        return np.asarray(mixed / (vague + kernels.sum(axis=0)[:, None]))

    return distribution
