"""Max-plus convolution: the best way to share the cells of an even grid of delays among domains.

A line holds one score for each number of cells, from 0 up. Scores add up across domains, so the
best total of two lines for k cells is

    (f ⊕ g)[k] = maxᵢ f[i] + g[k − i]

This is the allocation recursion of Bellman, "Dynamic Programming", 1957.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from railslice.planning.risk.base import Floats

_BLOCK = 72
_LEAST_ACCEPTANCE = 1e-12
# A slight, concave reward for delay: where curves are flat, it shares the slack out evenly.
_SPREAD = 1e-7
SPREAD_BOUND = 1e-4
"""The most by which that reward can move a plan's score."""


def score(acceptance: Floats, share: Floats, out: Floats | None = None) -> Floats:
    """Return the log of `acceptance`, with ties broken by the delay's positive `share`."""
    logs = np.log(np.maximum(acceptance, _LEAST_ACCEPTANCE))
    scores: Floats = np.add(logs, _SPREAD * np.log(share), out=out)
    return scores


def convolve(first: Floats, second: Floats, size: int) -> Floats:
    """Return the best of `first[i] + second[k - i]` for each k below `size`."""
    first, second = first[:size], second[:size]
    lead = len(first) - 1
    padded = nothing(lead + size + 1)[1:].copy()
    padded[lead : lead + len(second)] = second
    windows: Floats = np.ndarray((lead + 1, size), np.float64, padded, 0, padded.strides * 2)
    windows = windows[::-1]
    best: Floats = np.maximum.reduce(windows[:_BLOCK] + first[:_BLOCK, None])
    # Blocks stay in the processor's cache, and skip the half that is only padding.
    for start in range(_BLOCK, lead + 1, _BLOCK):
        block = windows[start : start + _BLOCK, start:] + first[start : start + _BLOCK, None]
        np.maximum(best[start:], block.max(axis=0), out=best[start:])
    return best


@lru_cache(maxsize=1024)
def nothing(size: int) -> Floats:
    """Return the line of no domain at all, which leaves any other unchanged by `convolve`."""
    line = np.full(size, -np.inf)
    line[0] = 0.0
    line.flags.writeable = False
    return line


def tails(lines: Sequence[Floats], size: int) -> list[Floats]:
    """Return, for each line, the convolution of all those after it."""
    result = [nothing(size)]
    for line in lines[:0:-1]:
        whole = len(result) == 1 and len(line) >= size
        result.append(line[:size] if whole else convolve(line, result[-1], size))
    return result[::-1]


def best_split(
    lines: Sequence[Floats], cells: int, after: Sequence[Floats] | None = None
) -> tuple[float, list[int]]:
    """Return the best total score over exactly `cells` cells, and each line's number of them.

    `after` is the lines' `tails`, if they are at hand. The score is -inf if nothing fits.
    """
    best = -np.inf
    counts: list[int] = []
    for line, tail in zip(lines, after or tails(lines, cells + 1), strict=True):
        if counts and len(counts) == len(lines) - 1 and best > -np.inf:
            return best, [*counts, cells]
        line = line[: cells + 1]
        totals = line + tail[cells::-1][: len(line)]
        count = int(totals.argmax())
        if not counts:
            best = float(totals[count])
        counts.append(count)
        cells -= count
    return best, counts
