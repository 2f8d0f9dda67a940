"""The bank of monotone curves from which lasting curves are mixed: psychometric functions.

    f(d) = height · R((d − location) / size),    reported as r = noise + (1 − 2·noise)·f

The rise R is the distribution of the delay that a provider needs, and belongs to a family:

- gamma: a fixed delay plus a wait in `shape` queues. It runs from exponential (1) to normal.
- lognormal: a long tail.
- two paths: a mixture of two rises, `shape` times as sharp as the size. Here the height is the
  quicker path's share, and the curve always reaches 1.

A height with a noise is a level. The bank is laid out around a unit size, so one serves any scale.

Shapes: `CHANCES` is (families, sizes × levels, edges). `LOG_LIKELIHOODS` is (families, 2 × bins,
sizes × levels), with refusals before accepts.

Wichmann and Hill, "The Psychometric Function: I. Fitting, Sampling, and Goodness of Fit",
Perception & Psychophysics 63(8), 2001.
"""

from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.default.arrays import as_reported, logistic, normalised
from railslice.planning.risk.per_provider import Array

SIZE_STEP = np.log(2) / 6
SIZE_OFFSETS = np.arange(-8, 9)
SIZES = np.exp(SIZE_STEP * SIZE_OFFSETS)

_SHORTFALLS = np.linspace(0, 1, 18)[2:-1] ** priors.HEIGHT_SKEW
# Wrong labels give a plateau that is among the heights, or a ceiling would be taken for them.
_NOISY = _SHORTFALLS[(priors.NOISES[0] < _SHORTFALLS) & (priors.NOISES[1] > _SHORTFALLS)][::2]
HEIGHTS = np.r_[1, 1 - _SHORTFALLS, np.ones_like(_NOISY), np.repeat(priors.NOISY_CEILINGS, [2, 1])]
NOISES = np.r_[np.full(len(_SHORTFALLS) + 1, priors.CLEAN), _NOISY, _NOISY[[0, 1, 1]]]
_IS_CLEAN = NOISES == priors.CLEAN
_OTHER_LEVELS = normalised(np.where(_IS_CLEAN, 1, priors.NOISY_WEIGHT)[1:])
LEVEL_PRIOR = np.r_[priors.FULL_HEIGHT, (1 - priors.FULL_HEIGHT) * _OTHER_LEVELS]
VARIED_LEVELS = normalised(np.array([_IS_CLEAN, _IS_CLEAN & (HEIGHTS > 0.5), NOISES > 0]))
"""Ways in which the levels of a domain's providers may differ."""

_BINS = 96
_KNEE = 2.0
_POINTS_PER_BIN = 4


class Family(NamedTuple):
    curve: Callable[[Array, Array], Array]
    """Acceptance some sizes past the middle of the rise, given the height."""
    middle: float
    """From the location, which is the rise's sharpest feature, to its middle, in sizes."""
    weight: float


def _gamma(shape: float, x: Array, height: Array) -> Array:
    # Integrated here, since importing SciPy would slow every start.
    edges = np.linspace(0, shape + 16 * shape**0.5, 4001)
    waits = (edges[1:] + edges[:-1]) / 2
    below = np.cumsum(normalised(np.exp((shape - 1) * np.log(waits / shape) + shape - waits)))
    rise = np.interp(shape + x * shape**0.5, edges, np.append(0, np.minimum(below, 1)))
    return np.asarray(height * rise)


def _lognormal(x: Array, height: Array) -> Array:
    logs = np.log(np.maximum(2 * (x + priors.TAIL_MIDDLE) + 1, 1e-9)) / priors.LONG_TAIL
    return np.asarray(height * np.vectorize(NormalDist().cdf)(logs))


def _two_paths(sharpness: float, x: Array, height: Array) -> Array:
    quick, slow = (logistic(sharpness * (x + side * priors.PATHS_APART)) for side in (1, -1))
    return np.asarray(height * quick + (1 - height) * slow)


FAMILIES = [
    *(Family(partial(_gamma, each), 0.5 / each**0.5, 1) for each in priors.QUEUES),
    Family(_lognormal, priors.TAIL_MIDDLE, 1),
    *(
        Family(partial(_two_paths, x), priors.PATHS_APART, priors.PATHS_WEIGHT)
        for x in priors.PATH_SHARPNESSES
    ),
]
FAMILY_PRIOR = normalised(np.array([family.weight for family in FAMILIES]))
TO_MIDDLE = np.array([family.middle for family in FAMILIES])


def _bank(units: Array) -> Array:
    """Return acceptance at `units` past the location: (families, sizes, levels, points)."""
    x = (units / SIZES[:, None])[:, None]
    return np.stack([each.curve(x - each.middle, HEIGHTS[:, None]) for each in FAMILIES])


def _spread_out(count: int) -> Array:
    even = np.linspace(-1, 1, count)
    units: Array = _KNEE * even / np.maximum(1 - np.abs(even), 1e-8)
    return units


def edge_position(units: Array) -> Array:
    """Return the fractional index in `EDGES` of a distance from the location."""
    positions: Array = (units / (np.abs(units) + _KNEE) + 1) * (_BINS / 2)
    return positions


def _log_likelihoods() -> Array:
    chances = _bank(_spread_out(2 * _POINTS_PER_BIN * _BINS + 1)[1::2])
    means = chances.reshape(*chances.shape[:3], _BINS, -1).mean(axis=-1)
    seen = as_reported(means, NOISES[:, None])
    logs = np.concatenate([np.log1p(-seen), np.log(seen)], axis=-1)
    return np.ascontiguousarray(logs.reshape(len(logs), -1, 2 * _BINS).mT, np.float32)


EDGES = _spread_out(_BINS + 1).astype(np.float32)
LOG_LIKELIHOODS = _log_likelihoods()
CHANCES = _bank(EDGES).reshape(len(FAMILY_PRIOR), -1, len(EDGES)).astype(np.float32)
CHANCES[CHANCES < 1e-9] = 0
SQUARES = CHANCES**2
# How many sizes before its location each rise begins, which is where it passes 8 %.
_LEAD = -EDGES[(_bank(EDGES)[:, SIZE_OFFSETS[-1], 0] < 0.08).sum(axis=1) - 1, None, None]


def log_plausibility(location_ms: Array, size_ms: Array) -> Array:
    """Rule out curves that begin below a delay of 0. Returns (rows, families, nodes, sizes)."""
    excess = size_ms[:, :, None] / location_ms[..., None] * _LEAD
    logs: Array = -np.square(np.square(np.minimum(np.abs(excess), 50**0.25)))
    return logs
