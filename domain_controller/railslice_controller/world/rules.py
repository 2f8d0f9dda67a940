"""Providers that decide as operators do: by rule, and with only so much room."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from railslice_controller.world.scenario import Cells, Rule
from railslice_controller.world.streams import Floats, Stream, generator, log_uniform
from railslice_controller.world.truth import NOTHING, Circuit, Holdings, Truth


class RuleTruth(Truth):
    """Accepts exactly the delays that reach its floor. `idle_floor_ms` is that with no load."""

    idle_floor_ms: float

    @abstractmethod
    def floor_ms(self, step: int, throughput_mbps: float, held: Holdings) -> float:
        """Return the least delay that it would accept now; infinite if it has no room."""

    def at(self, site: str | None) -> "RuleTruth":
        return self

    def acceptance(
        self, delay_ms: ArrayLike, step: int, throughput_mbps: float = 0.0, held: Holdings = NOTHING
    ) -> Floats:
        floor_ms = self.floor_ms(step, throughput_mbps, held)
        return np.asarray(np.asarray(delay_ms) >= floor_ms, dtype=np.float64)


class Pipe(RuleTruth):
    """A fixed floor, and perhaps a limit on the throughput or the slices that it holds.

    `rank` runs from 0 for its domain's fastest provider to 1 for the slowest.
    """

    def __init__(
        self, id: str, domain: str, rule: Rule, seed: int, rank: float, scale: float
    ) -> None:
        super().__init__(id, domain)
        rng = generator(seed, id, Stream.PARAMETERS)
        fastest, slowest = rule.floor_ms
        jitter = float(log_uniform(rng, (1 / 1.15, 1.15), 1)[0])
        self.idle_floor_ms = scale * jitter * fastest * math.pow(slowest / fastest, rank)
        self._mbps, self._slices = (
            rng.uniform(*bounds) if bounds else math.inf
            for bounds in (rule.capacity_mbps, rule.capacity_slices)
        )
        self._declares = rule.declared
        if rule.price:
            cheapest, dearest = rule.price
            scatter = float(log_uniform(rng, (1 / 1.4, 1.4), 1)[0])
            self.price = round(scatter * dearest * math.pow(cheapest / dearest, rank), 2)
        self._cells: dict[str, Cell] = {}
        if rule.cells and domain in rule.cells.in_domains:
            names = enumerate(rule.cells.names)
            self._cells = {name: Cell(self, number, rule.cells, rng) for number, name in names}

    def floor_ms(self, step: int, throughput_mbps: float, held: Holdings) -> float:
        full = held.throughput_mbps + throughput_mbps > self._mbps or held.slices + 1 > self._slices
        return math.inf if full else self.idle_floor_ms

    def at(self, site: str | None) -> RuleTruth:
        return self._cells.get(site or "", self)

    def terms(self) -> dict[str, Any]:
        terms = super().terms()
        if self._declares and self._cells:
            terms["sites"] = {name: {"capacity_mbps": x.mbps} for name, x in self._cells.items()}
        elif self._declares:
            if self._mbps < math.inf:
                terms["capacity_mbps"] = self._mbps
            if self._slices < math.inf:
                terms["capacity_slices"] = int(self._slices)
        return terms


class Cell(RuleTruth):
    """A provider at one site, with a floor and a capacity of its own. It counts as one link."""

    def __init__(self, provider: Pipe, link: int, cells: Cells, rng: np.random.Generator) -> None:
        super().__init__(provider.id, provider.domain)
        self._link, self.mbps = link, rng.uniform(*cells.cell_mbps)
        factor = float(log_uniform(rng, cells.floor_factor, 1)[0])
        self.idle_floor_ms = provider.idle_floor_ms * factor

    def floor_ms(self, step: int, throughput_mbps: float, held: Holdings) -> float:
        full = held.link_mbps.get(self._link, 0.0) + throughput_mbps > self.mbps
        return math.inf if full else self.idle_floor_ms

    def circuit(self, step: int, throughput_mbps: float, held: Holdings) -> Circuit:
        return Circuit(throughput_mbps, (self._link,))
