"""Moves a split off the grid, by solving it again on ever finer grids around it."""

from collections.abc import Sequence

import numpy as np

from railslice.planning import grid
from railslice.planning.problem import Choice, Problem, Selection

_ZOOM = 8
_REACH = 16
_OFFSETS = np.arange(-_REACH, _REACH + 1.0)
_STEPS_PER_DELAY = 100
_MAX_PASSES = 8


def refine(problem: Problem, choice: Choice, cells: Sequence[int]) -> list[float]:
    """Return delays that fill the budget and score no worse than `cells`.

    It needs no slope, so steps and plateaus do no harm. It zooms until a step is a hundredth of
    the smallest delay, which serves domains of very different scales.
    """
    selection = Selection(problem, choice)
    delays = selection.start(cells)
    step = problem.step_ms / _ZOOM
    for _ in range(_MAX_PASSES if len(delays) > 1 else 0):
        scores = selection.scores(delays[:, None] + step * _OFFSETS)
        best, picks = grid.best_split(list(scores), _REACH * len(delays))
        if best == -np.inf:
            break
        delays += step * _OFFSETS[picks]
        if min(picks) == 0 or max(picks) == 2 * _REACH:
            continue  # The best may lie beyond this window.
        if step * _STEPS_PER_DELAY <= min(delays.tolist()):
            break
        step /= _ZOOM
    return selection.complete(delays)
