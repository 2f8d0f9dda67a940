"""Where each kind of shape is looked for.

No grid is both wide and fine enough for every delay. So each kind keeps a few locations and a
window of sizes around its own posterior, and moves and zooms them from fit to fit.
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk.default import shapes
from railslice.planning.risk.default.arrays import lookup
from railslice.planning.risk.default.tally import BIN_WIDTH
from railslice.planning.risk.ledger import Array

# Locations and sizes are in log-milliseconds, nodes in standard deviations of the location.
_MIDDLE_STEP = 0.1
MIDDLES = np.arange(-80, 126) * _MIDDLE_STEP
SIZES = np.arange(-125, 111) * shapes.SIZE_STEP
_MIDDLE_EDGES = np.append(MIDDLES, MIDDLES[-1] + _MIDDLE_STEP) - _MIDDLE_STEP / 2
_HALF_EDGES = np.array([0.6, 1.2, 1.9, 2.8, 4.3, 8.0])
_NODE_EDGES = np.concatenate([-_HALF_EDGES[::-1], [0], _HALF_EDGES])
_NODES, _NODE_WIDTHS = (_NODE_EDGES[1:] + _NODE_EDGES[:-1]) / 2, np.diff(_NODE_EDGES)
_SHARPEST = np.log(BIN_WIDTH)


def size_index(size: Array) -> Array:
    """Return the nearest index into `SIZES` that has room for a window around it."""
    reach = shapes.SIZE_OFFSETS[-1]
    index = np.rint((size - SIZES[0]) / shapes.SIZE_STEP).astype(np.intp)
    clipped: Array = np.clip(index, reach, len(SIZES) - 1 - reach)
    return clipped


class Search(NamedTuple):
    """Each array is (providers, kinds); `size` holds indices into `SIZES`."""

    location: Array
    deviation: Array
    size: Array

    def nodes(self) -> Array:
        locations: Array = self.location[..., None] + self.deviation[..., None] * _NODES
        return locations

    def window(self) -> Array:
        indices: Array = self.size[..., None] + shapes.SIZE_OFFSETS
        return indices

    def node_priors(self, middles: Array) -> tuple[Array, Array]:
        """Return the density and the mass that a prior over `MIDDLES` gives to each node."""
        middle, deviation = self._as_middle()
        cells = (middle[..., None] + deviation[..., None] * _NODES - MIDDLES[0]) / _MIDDLE_STEP
        lines = np.arange(len(middles))[:, None, None]
        density = lookup(middles, lines, np.clip(cells, 0, len(MIDDLES) - 1))
        return density, density * deviation[..., None] * _NODE_WIDTHS

    def over_middles(self, masses: Array) -> Array:
        """Spread each node's mass over the `MIDDLES` that it covers, and add up the kinds."""
        middle, deviation = self._as_middle()
        below = np.zeros((*middle.shape, len(_NODE_EDGES)))
        np.cumsum(masses, axis=2, out=below[..., 1:])
        away = (_MIDDLE_EDGES - middle[..., None]) / deviation[..., None]
        positions = np.interp(away, _NODE_EDGES, np.arange(len(_NODE_EDGES)))
        lines = np.arange(middle.size).reshape(*middle.shape, 1)
        cells: Array = np.maximum(np.diff(lookup(below, lines, positions).sum(axis=1)), 1e-30)
        return cells

    def moved(self, by_node: Array, by_size: Array) -> tuple["Search", Array]:
        """Return the search centred on this posterior, and which kinds had far to go."""
        mean = by_node @ _NODES
        spread = np.sqrt(np.maximum(by_node @ (_NODES**2 + _NODE_WIDTHS**2 / 12) - mean**2, 0))
        location = np.clip(self.location + self.deviation * mean, MIDDLES[0], MIDDLES[-1])
        deviation = np.clip(self.deviation * np.maximum(spread, 1 / 3), BIN_WIDTH / 4, 1.5)
        size = (by_size * SIZES[self.window()]).sum(axis=2)
        index = size_index(np.maximum(size, location + _SHARPEST))
        far = np.abs(location - self.location) > 2 * self.deviation
        far |= (deviation < 0.45 * self.deviation) | (np.abs(index - self.size) > 5)
        return Search(location, deviation, index), far

    def _as_middle(self) -> tuple[Array, Array]:
        """Kinds are located by their sharpest feature, but compared by the middle of their rise."""
        location_ms = np.exp(self.location)
        middle_ms = location_ms + shapes.TO_MIDDLE * np.exp(SIZES[self.size])
        return np.log(middle_ms), self.deviation * (location_ms / middle_ms) ** 0.5
