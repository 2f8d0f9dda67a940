"""What every simulated provider can be asked, whether it decides by chance or by rule."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from railslice_controller.world.streams import Floats


class Samples(NamedTuple):
    """A throughput of 0 means that none was asked for."""

    delay_ms: Floats
    throughput_mbps: Floats
    accepted: NDArray[np.bool_]


class Circuit(NamedTuple):
    """What one reservation takes up. Only a routed provider, or one with cells, has links."""

    throughput_mbps: float
    links: tuple[int, ...] = ()


class Holdings(NamedTuple):
    """The sum of the circuits that a provider holds."""

    slices: int = 0
    throughput_mbps: float = 0.0
    link_mbps: Mapping[int, float] = MappingProxyType({})

    def plus(self, circuit: Circuit, times: int = 1) -> "Holdings":
        added = times * circuit.throughput_mbps
        links = {link: self.link_mbps.get(link, 0.0) + added for link in circuit.links}
        total = self.throughput_mbps + added
        return Holdings(self.slices + times, total, {**self.link_mbps, **links})

    def minus(self, circuit: Circuit) -> "Holdings":
        return self.plus(circuit, -1)


NOTHING = Holdings()

# A provider that keeps a promise still uses nearly all the delay that it was given.
_USED = 0.97


class Truth(ABC):
    """One provider's behaviour. It keeps no state: the caller says what it holds."""

    def __init__(self, id: str, domain: str) -> None:
        self.id = id
        self.domain = domain
        self.price = 0.0

    def terms(self) -> dict[str, Any]:
        """Return what it declares, which is all that an orchestrator may know beforehand."""
        return {"price": self.price} if self.price else {}

    @abstractmethod
    def acceptance(
        self, delay_ms: ArrayLike, step: int, throughput_mbps: float = 0.0, held: Holdings = NOTHING
    ) -> Floats:
        """Return the chance that each delay is accepted."""

    def probability(
        self, delay_ms: float, step: int, throughput_mbps: float = 0.0, held: Holdings = NOTHING
    ) -> float:
        return float(self.acceptance(delay_ms, step, throughput_mbps, held))

    def at(self, site: str | None) -> "Truth":
        """Return the provider as it answers at a site."""
        return self

    def sample_sites(self, count: int) -> list[str | None]:
        """Return the site of each of a step's samples."""
        return [None] * count

    def least_kept_ms(self, step: int) -> float:
        """Return the tightest promise that it keeps in this step."""
        return 0.0

    def delivered_ms(self, promised_ms: float, step: int) -> float:
        return max(_USED * promised_ms, self.least_kept_ms(step))

    def circuit(self, step: int, throughput_mbps: float, held: Holdings) -> Circuit:
        """Return what an ask takes up, once it is accepted."""
        return Circuit(throughput_mbps)

    def samples(self, step: int, held: Holdings = NOTHING) -> Samples:
        """Return the answers that the provider gave to its other customers in this step."""
        return Samples(np.empty(0), np.empty(0), np.empty(0, dtype=bool))
