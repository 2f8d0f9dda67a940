"""Named arrays with a row for each provider: all that a built-in model remembers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from railslice.planning.risk.base import Rows, State

Array = NDArray[Any]


class Ledger:
    """Rows are made when next read, so that adding many providers copies each array once."""

    def __init__(self) -> None:
        self.size = 0
        self._blanks: dict[str, Array] = {}
        self._arrays: dict[str, Array] = {}

    def declare(self, **blanks: ArrayLike) -> None:
        """Add arrays, each given by the row of a provider with no history."""
        for name, blank in blanks.items():
            self._blanks[name] = np.asarray(blank)[None]
            self._arrays[name] = self._blanks[name][:0].copy()

    def __getitem__(self, name: str) -> Array:
        array = self._arrays[name]
        if len(array) < self.size:
            added = self._blanks[name].repeat(self.size - len(array), axis=0)
            array = self._arrays[name] = np.concatenate([array, added])
        return array

    def add(self) -> None:
        self.size += 1

    def remove(self, row: int) -> None:
        self._arrays = {name: np.delete(self[name], row, axis=0) for name in self._arrays}
        self.size -= 1

    def reset(self, rows: Rows, *names: str) -> None:
        for name in names:
            self[name][rows] = self._blanks[name]

    def state(self) -> State:
        return {name: self[name].copy() for name in self._arrays}

    def restore(self, state: State) -> None:
        for name, blank in self._blanks.items():
            if state[name].shape != (self.size, *blank.shape[1:]):
                raise ValueError(f"{name} has the shape {state[name].shape}")
            self._arrays[name] = state[name].astype(blank.dtype)
