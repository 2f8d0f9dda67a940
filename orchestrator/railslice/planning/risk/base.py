"""The interface that every risk model implements.

A model covers all providers at once and knows them by row: the order in which they were added.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]
State = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Feedback:
    """One round's observations, oldest first. A throughput of 0 means that none was asked for."""

    rows: Rows
    delay_ms: Floats
    throughput_mbps: Floats
    accepted: NDArray[np.bool_]


class Curves(ABC):
    """What a model believes after one round. It never changes, so any thread may read it."""

    @abstractmethod
    def acceptance(self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0) -> Floats:
        """Return the probability of acceptance, shaped (rows, delays).

        `delay_ms` is one vector for all rows, or has a line for each. The result never falls
        as the delay grows, and never rises as the throughput grows.
        """

    def band(
        self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0
    ) -> tuple[Floats, Floats]:
        """Return the edges of an 80 % band around `acceptance`. By default it has no width."""
        acceptance = self.acceptance(rows, delay_ms, throughput_mbps)
        return acceptance, acceptance

    def exploratory(self) -> "Curves":
        """Return the curves by which real requests are placed: they favour what is worth trying."""
        return self


class RiskModel(ABC):
    """Learns each provider's chance of acceptance. Constructed as `Model(seed=...)`."""

    @abstractmethod
    def add_provider(self, domain: str) -> None:
        """Append a row for a provider with no history."""

    @abstractmethod
    def remove_provider(self, row: int) -> None:
        """Drop a row; later rows move up."""

    @abstractmethod
    def learn(self, feedback: Feedback) -> None:
        """Run one round. Rounds are the model's only clock."""

    @abstractmethod
    def curves(self) -> Curves:
        """Return the current beliefs, which later rounds leave untouched."""

    def state(self) -> State:
        """Return all that was learnt, as plain arrays. Only saved planners need it."""
        raise NotImplementedError(f"{type(self).__name__} cannot be saved")

    def restore(self, state: State) -> None:
        """Take over `state`, once the same providers have been added in the same order."""
        raise NotImplementedError(f"{type(self).__name__} cannot be restored")
