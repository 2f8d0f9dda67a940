"""What a round of the occupancy model leaves to planning, and the curves at one moment's load."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railslice.planning.bid_prices import BidPrices, Quote
from railslice.planning.cache import Cache
from railslice.planning.load import size
from railslice.planning.occupancy.pools import Flags, Pools
from railslice.planning.occupancy.surfaces import CURVE_ONLY, Lines, Stencil, Surfaces
from railslice.planning.risk.base import Curves, Floats, Rows
from railslice.planning.terms import ROUNDING, ProviderTable

_STENCILS_KEPT = 8


class OccupancyBeliefs(NamedTuple):
    """The `pools` by site, where room is `scarce`, and whose sites count `apart`."""

    table: ProviderTable
    pools: Mapping[str, Pools]
    scarce: Flags
    apart: Flags


class Occupancy:
    """Those beliefs at one site, or at none. It never changes.

    `capacities` are the learnt ones, shaped (rows, measures), and NaN where none is known. A load
    is shaped (2, rows, measures): what is held in all, and at the site.
    """

    def __init__(self, beliefs: OccupancyBeliefs, site: str | None, curves: Curves) -> None:
        table, pools, scarce, apart = beliefs
        whole, local = pools[""], pools.get(site or "")
        self._apart = apart[:, None] & bool(site)
        self.surfaces = Surfaces(*(each.copy() for each in whole.surfaces()))
        for column, plain in zip(self.surfaces, CURVE_ONLY, strict=True):
            column[~scarce | self._apart[:, 0]] = plain
        counted_here = (apart[:, None] == bool(site)) & bool(local)
        self.capacities = np.where(counted_here, (local or whole).capacities(), np.nan)
        if site and local:
            for column, own in zip(self.surfaces, local.surfaces(), strict=True):
                column[scarce & apart] = own[scarce & apart]
        demand = {}
        for domain in np.unique(table.domain_of[scarce]).tolist():
            members = table.domain_of == domain
            asks = (local if local and apart[members].mean() > 0.5 else whole).asks(members)
            demand[domain] = asks if len(asks) else whole.asks(members)
        self._prices = BidPrices(table, demand, self.surfaces, curves) if demand else None
        self.stencils = Cache[Stencil](_STENCILS_KEPT)
        declared = [table.capacities(None), table.capacities(site or "")]
        self._limits = np.array(declared) * (1 + ROUNDING)

    def curves(self, plain: Curves, load: Floats, throughput_mbps: float) -> Curves:
        """Return the curves for asks of this throughput: `plain` itself if load changes nothing."""
        after = load + size(throughput_mbps)
        fits = np.asarray((after <= self._limits).all(axis=(0, 2)))
        if self._prices is None and fits.all():
            return plain
        lines = self.surfaces.at(np.arange(len(fits)), np.where(self._apart, after[1], after[0]))
        return LoadedCurves(plain, self, lines, fits)

    def quote(self, load: Floats, throughput_mbps: float) -> Quote | None:
        if self._prices is None:
            return None
        counted = np.where(self._apart, load[1], load[0])
        return self._prices.quote(counted, (self._limits - load).min(axis=0), throughput_mbps)


class LoadedCurves(Curves):
    """The curves of one ask, at the load to which it would bring each provider.

    So they hold for one throughput only. It `fits` where it exceeds no declared capacity.
    """

    def __init__(
        self, plain: Curves, occupancy: Occupancy, lines: Lines, fits: NDArray[np.bool_]
    ) -> None:
        self._plain = plain
        self._occupancy = occupancy
        self._lines = lines
        self._fits = fits

    def over(self, plain: Curves) -> "LoadedCurves":
        """Return the same load's effect on other curves."""
        if plain is self._plain:
            return self
        return LoadedCurves(plain, self._occupancy, self._lines, self._fits)

    def acceptance(self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0) -> Floats:
        return self._mixed(rows, delay_ms, self._plain.acceptance(rows, delay_ms, throughput_mbps))

    def band(
        self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0
    ) -> tuple[Floats, Floats]:
        low, high = self._plain.band(rows, delay_ms, throughput_mbps)
        return self._mixed(rows, delay_ms, low), self._mixed(rows, delay_ms, high)

    def table(self, delay_ms: Floats, plain: Floats) -> Floats:
        """Return every row's acceptance of the first delays of a grid, given the `plain` ones."""
        grid = delay_ms.item(0), len(delay_ms)
        stencil = self._occupancy.stencils.get(grid, lambda: self._lines.stencil(delay_ms))
        columns = plain.shape[1]
        chances = self._lines.rule_on(
            Stencil(stencil.below[:, :columns], stencil.part[:, :columns])
        )
        chances += self._lines.weight * plain
        chances[~self._fits] = 0
        return chances

    def by_chance(self, row: int) -> float:
        """Return the chance that the provider decides each ask afresh, and not by a hard floor."""
        return float(self._occupancy.surfaces.chances[row, :, 0, -1].sum())

    def _mixed(self, rows: Rows, delay_ms: Floats, plain: Floats) -> Floats:
        chances = self._lines.rule(rows, delay_ms)
        chances += self._lines.weight[rows] * plain
        return np.minimum(chances, self._fits[rows, None], out=chances)
