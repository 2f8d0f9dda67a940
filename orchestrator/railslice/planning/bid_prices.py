"""Bid prices: what an ask is expected to cost later requests, by the room that it takes.

A domain's newest asks stand for its demand, in classes i of rising delay, each with a share pᵢ and
a size xᵢ. By Little's law, about nᵢ = N · (p₁ + … + pᵢ) of the N slices held are at least as tight
as class i. With vᵢⱼ the chance that provider j meets that delay, and Cᵢⱼ its median capacity there:

    roomᵢ  = Σⱼ vᵢⱼ · (Cᵢⱼ − loadⱼ)⁺ / xᵢ                     slices of class i that would still fit
    shortᵢ = exp(−roomᵢ / (PROTECTION · (1 + nᵢ)))            the chance that they run out
    priceⱼ = Σᵢ pᵢ · shortᵢ · vᵢⱼ · x / xᵢ                     for an ask of size x

This is Littlewood's rule for nested classes, with an exponential tail for demand. It needs no clock
and no holding times. See Talluri and van Ryzin, "An Analysis of Bid-Price Controls for Network
Revenue Management", Management Science 44(11), 1998.

Arrays are shaped (providers or domains, classes, measures), as far as they go.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from railslice.planning import priors
from railslice.planning.load import MEASURES, SLICES, size
from railslice.planning.occupancy.answers import Answers
from railslice.planning.occupancy.surfaces import LOADS, Surfaces
from railslice.planning.risk.base import Curves, Floats
from railslice.planning.terms import ProviderTable

# Room for more slices than this is as good as none being needed.
_AMPLE = 1e9


class Quote(NamedTuple):
    """Each provider's price for one ask, in parts by class, and the delay of each class."""

    parts: Floats
    delays_ms: Floats

    def protected_ms(self, spared: int, chosen: int) -> float:
        """Return the delay of the class that gains the most, if one row is taken for the other."""
        return float(self.delays_ms[spared, (self.parts[spared] - self.parts[chosen]).argmax()])


class BidPrices:
    """The demand seen up to one round. `demand` has the newest asks of each scarce domain."""

    def __init__(
        self,
        table: ProviderTable,
        demand: Mapping[int, Answers],
        surfaces: Surfaces,
        curves: Curves,
    ) -> None:
        shape = len(table.domains), priors.DEMAND_CLASSES
        self._shares, delays = np.zeros(shape), np.ones(shape)
        sizes = np.ones((*shape, len(MEASURES)))
        for domain, asks in demand.items():
            asks = asks[np.argsort(asks["delay_ms"], kind="stable")]
            count = min(len(asks), priors.DEMAND_CLASSES)
            bounds = np.arange(count + 1) * len(asks) // count
            members = np.diff(bounds)
            self._shares[domain, :count] = members / len(asks)
            delays[domain, :count] = asks["delay_ms"][bounds[:-1] + members // 2]
            sizes[domain, :count] = size(
                np.add.reduceat(asks["throughput_mbps"], bounds[:-1]) / members
            )
        self._table = table
        self._members = np.equal.outer(np.arange(shape[0]), table.domain_of).astype(np.float64)
        self._delays, sizes = delays[table.domain_of], sizes[table.domain_of]
        # A class that names no throughput takes up none, and no lack of it can displace it.
        self._weightless = sizes == 0
        self._per_unit = 1 / np.where(self._weightless, np.inf, sizes)

        rows = np.arange(len(table.terms))
        chances = surfaces.by_load(self._delays, curves.acceptance(rows, self._delays))
        self._meets = chances[..., 0]
        beyond = (chances >= self._meets[..., None] / 2).sum(axis=3)
        below, above = (
            surfaces.loads[rows[:, None, None], np.array(MEASURES), edge]
            for edge in (beyond - 1, np.minimum(beyond, LOADS - 1))
        )
        self._capacities = np.where(beyond < LOADS, (below + above) / 2, np.inf)

    def quote(self, load: Floats, declared_room: Floats, throughput_mbps: float) -> Quote:
        """Return the prices of one ask, given each provider's `load`."""
        declared = self._slices_in(declared_room[:, None]).min(axis=2, keepdims=True)
        free = np.minimum(self._slices_in(self._capacities - load[:, None]), declared)
        rivals = 1 + (self._members @ load[:, SLICES])[:, None] * self._shares.cumsum(axis=1)
        domains = self._table.domain_of
        # A slight chance of a vast capacity must not pass for ample room.
        usable = np.minimum(free, priors.AMPLE_ROOM * rivals[domains, :, None])
        room = self._members @ (self._meets * usable).sum(axis=2)
        short = self._shares * np.exp(-room / (priors.PROTECTION * rivals))
        taken = size(throughput_mbps) * self._per_unit
        parts = short[domains] * (self._meets * taken).sum(axis=2)
        return Quote(parts, self._delays)

    def _slices_in(self, room: Floats) -> Floats:
        return np.where(self._weightless, _AMPLE, room.clip(0, _AMPLE**2) * self._per_unit)
