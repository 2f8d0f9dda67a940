"""Each provider's lasting curve: the posterior mean over the bank, given its tally.

No grid is both wide and fine enough for every delay, so each kind of shape keeps a few locations
and a window of sizes around its own posterior, and moves and zooms them from fit to fit.
"""

from typing import NamedTuple

import numpy as np

from railslice.planning.risk.base import Rows
from railslice.planning.risk.default import shapes, sharing, tables
from railslice.planning.risk.default.arrays import lookup, normalised, relative, sum_by
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.default.tally import BIN_WIDTH, Tally
from railslice.planning.risk.ledger import Array, Ledger

_KINDS = len(shapes.KIND_PRIOR)
# Locations and sizes are in log-milliseconds; nodes in standard deviations of the location.
_HALF_EDGES = np.array([0.5, 1.0, 1.55, 2.2, 3.1, 4.6, 8.0])
_NODE_EDGES = np.concatenate([-_HALF_EDGES[::-1], [0], _HALF_EDGES])
_NODES, _NODE_WIDTHS = (_NODE_EDGES[1:] + _NODE_EDGES[:-1]) / 2, np.diff(_NODE_EDGES)
_LOCATION_STEP = 0.1
_LOCATIONS = np.arange(-80, 126) * _LOCATION_STEP
_LOCATION_EDGES = np.append(_LOCATIONS, _LOCATIONS[-1] + _LOCATION_STEP) - _LOCATION_STEP / 2
_SIZES = np.arange(-125, 111) * shapes.SIZE_STEP
_LOCATION_SPREADS, _SIZE_SPREADS = (0.12, 0.35, 1.0), (0.04, 0.5)
_LOCATION_HYPOTHESES = sharing.around_a_value(_LOCATIONS, _LOCATION_SPREADS)
_SIZE_HYPOTHESES = sharing.around_a_value(_SIZES, _SIZE_SPREADS)
_KIND_HYPOTHESES, _KIND_WEIGHTS = sharing.alike_or_not(shapes.KIND_PRIOR)
_LEVEL_HYPOTHESES, _LEVEL_WEIGHTS = sharing.alike_or_not(shapes.LEVEL_PRIOR)
# Before feedback says more, a curve is expected somewhat below the delays that are asked of it.
_LOCATION_GUESS, _LOCATION_DOUBT = -0.7, 0.7
_SIZE_GUESS, _SIZE_DOUBT = -1.8, 0.8
_SHARPEST = np.log(BIN_WIDTH)
_MOST_PASSES = 6
_NEGLIGIBLE = 2e-3
_BATCH = 32


class _Priors(NamedTuple):
    location: Array
    size: Array
    kind: Array
    level: Array


class LastingCurves:
    def __init__(self, ledger: Ledger, tally: Tally) -> None:
        self._ledger, self._tally = ledger, tally
        self._location = sharing.Trait(ledger, "location", _LOCATION_HYPOTHESES, borrowed=0.0)
        self._size = sharing.Trait(ledger, "size", _SIZE_HYPOTHESES, borrowed=0.5)
        self._kind = sharing.Trait(ledger, "kind", _KIND_HYPOTHESES, borrowed=0.7)
        self._level = sharing.Trait(ledger, "level", _LEVEL_HYPOTHESES, borrowed=0.7)
        ledger.declare(
            fitted=False,
            search_location=np.zeros(_KINDS),
            search_deviation=np.ones(_KINDS),
            search_size=np.zeros(_KINDS, np.intp),
            lasting_centre=tables.UNKNOWN_CENTRE,
            lasting_bend=tables.UNKNOWN_BEND,
            lasting_mean=tables.UNKNOWN,
            lasting_square=tables.UNKNOWN,
            size_ms=1.0,
            noise=0.0,
        )

    def moments(self) -> tuple[Tables, Tables]:
        """Return the posterior mean of acceptance, and of its square."""
        ledger = self._ledger
        frame = ledger["lasting_centre"], ledger["lasting_bend"]
        return Tables(*frame, ledger["lasting_mean"]), Tables(*frame, ledger["lasting_square"])

    def scale_ms(self, rows: Rows) -> Array:
        """Return the distance by which each curve could plausibly drift."""
        ledger = self._ledger
        scale: Array = np.maximum(ledger["size_ms"], np.exp(ledger["lasting_centre"]) / 6)[rows]
        return scale

    def restart(self, rows: Rows) -> None:
        self._ledger.reset(rows, "fitted")

    def fit(self, rows: Rows, domains: Rows, asked: Array) -> None:
        """Fit `rows` anew. `asked` is the log of the delay typically asked of each domain."""
        ledger = self._ledger
        fresh = rows[~ledger["fitted"][rows]]
        own = np.where(ledger["seen"] > 0, ledger["network_scaling"][:, 0], asked[domains])[fresh]
        ledger["search_location"][fresh] = own[:, None] + _LOCATION_GUESS
        ledger["search_deviation"][fresh] = _LOCATION_DOUBT
        ledger["search_size"][fresh] = _size_index(own[:, None] + _SIZE_GUESS)
        for passes_left in reversed(range(_MOST_PASSES)):
            if not len(rows):
                break
            priors = self._priors(rows, domains, asked[:, None])
            unsettled = [
                self._fit_batch(rows[batch], _Priors(*(p[batch] for p in priors)), not passes_left)
                for batch in np.array_split(np.arange(len(rows)), -(-len(rows) // _BATCH))
            ]
            rows = np.concatenate(unsettled)

    def _priors(self, rows: Rows, domains: Rows, asked: Array) -> _Priors:
        location = sharing.bell(_LOCATIONS - asked - _LOCATION_GUESS, _LOCATION_DOUBT)
        size = sharing.bell(_SIZES - asked - _SIZE_GUESS, _SIZE_DOUBT)
        return _Priors(
            self._location.priors(rows, domains, np.tile(location, len(_LOCATION_SPREADS))),
            self._size.priors(rows, domains, np.tile(size, len(_SIZE_SPREADS))),
            self._kind.priors(rows, domains, _KIND_WEIGHTS),
            self._level.priors(rows, domains, _LEVEL_WEIGHTS),
        )

    def _fit_batch(self, rows: Rows, priors: _Priors, last: bool) -> Rows:
        """Make one pass, and return the rows whose search has yet to settle."""
        ledger = self._ledger
        lines = np.arange(len(rows))[:, None, None]
        centre, deviation = ledger["search_location"][rows], ledger["search_deviation"][rows]
        nodes = centre[..., None] + deviation[..., None] * _NODES
        window = ledger["search_size"][rows][..., None] + shapes.SIZE_OFFSETS
        location_ms = np.exp(nodes).astype(np.float32)
        unit_ms = np.exp(_SIZES[ledger["search_size"][rows]]).astype(np.float32)
        cells = np.clip((nodes - _LOCATIONS[0]) / _LOCATION_STEP, 0, len(_LOCATIONS) - 1)
        location_prior = lookup(priors.location, lines, cells)
        size_prior = priors.size[lines, window]

        # Axes from here on: rows, kinds, nodes, sizes, levels.
        edges_ms = location_ms[..., None] + unit_ms[..., None, None] * shapes.EDGES
        counts = self._tally.between(rows, edges_ms).transpose(1, 0, 2, 3)
        logs = counts.reshape(_KINDS, -1, counts.shape[-1]) @ shapes.LOG_LIKELIHOODS
        logs = logs.reshape(*counts.shape[:3], len(shapes.SIZES), -1).transpose(1, 0, 2, 3, 4)
        log_prior = shapes.log_plausibility(location_ms, np.exp(_SIZES[window]).astype(np.float32))
        log_prior += np.log(location_prior * deviation[..., None] * _NODE_WIDTHS)[..., None]
        log_prior += np.log(size_prior)[:, :, None]
        logs += log_prior[..., None]
        logs += np.log(priors.level)[:, None, None, None]
        peak = logs.max(axis=(2, 3, 4))
        logs -= peak[..., None, None, None]
        joint = np.exp(np.maximum(logs, -40, out=logs), out=logs)
        places = joint @ np.ones(joint.shape[-1], np.float32)
        totals = places.sum(axis=(2, 3))
        kinds = normalised(relative(peak.astype(float)) * totals * priors.kind)
        by_node, by_size = normalised(places.sum(axis=3)), normalised(places.sum(axis=2))
        by_level = np.ones(places[0, 0].size, np.float32) @ joint.reshape(
            *totals.shape, -1, joint.shape[-1]
        )
        levels = (normalised(by_level) * kinds[..., None]).sum(axis=1)

        heard = ledger["seen"][rows] > 0
        sizes = np.zeros((*kinds.shape, len(_SIZES)))
        np.put_along_axis(sizes, window, by_size / size_prior * kinds[..., None], axis=2)
        locations = _over_cells(by_node / location_prior * kinds[..., None], centre, deviation)
        self._location.report(rows[heard], locations[heard])
        self._size.report(rows[heard], sizes.sum(axis=1)[heard])
        self._kind.report(rows[heard], (kinds / priors.kind)[heard])
        self._level.report(rows[heard], (levels / priors.level)[heard])

        strain = self._move_search(rows, nodes, by_node, (by_size * window).sum(axis=2))
        # A first fit waits for every kind, since the best may be the last to find its place.
        urgency = np.where(ledger["fitted"][rows, None], kinds, 1.0)
        done = last | ((strain * urgency).sum(axis=1) < 0.3)
        if done.any():
            ledger["fitted"][rows[done]] = True
            ledger["noise"][rows[done]] = levels[done] @ shapes.NOISES
            size = (kinds * (by_size * _SIZES[window]).sum(axis=2)).sum(axis=1)
            ledger["size_ms"][rows[done]] = np.exp(size[done])
            weights = by_node * (kinds * done[:, None])[..., None]
            self._tabulate(rows, weights, joint, location_ms, unit_ms)
        return rows[~done]

    def _move_search(self, rows: Rows, nodes: Array, by_node: Array, size: Array) -> Array:
        """Centre each kind's search on its posterior, and tell which had far to go."""
        ledger = self._ledger
        centre, deviation = ledger["search_location"][rows], ledger["search_deviation"][rows]
        mean = (by_node * nodes).sum(axis=2)
        variance = (by_node * (nodes - mean[..., None]) ** 2).sum(axis=2)
        found = np.sqrt(variance + deviation**2 * (by_node @ _NODE_WIDTHS**2) / 12)
        found = np.clip(found, BIN_WIDTH / 4, 1.5)
        mean = np.clip(mean, _LOCATIONS[0], _LOCATIONS[-1])
        size = np.maximum(np.rint(size).astype(np.intp), _size_index(mean + _SHARPEST))
        size = _size_index(_SIZES[size])
        strain = (np.abs(mean - centre) > 2 * deviation) | (found < 0.4 * deviation)
        strain |= np.abs(size - ledger["search_size"][rows]) > 5
        ledger["search_location"][rows] = mean
        ledger["search_deviation"][rows] = np.maximum(found, deviation / 3)
        ledger["search_size"][rows] = size
        return np.asarray(strain)

    def _tabulate(
        self, rows: Rows, weights: Array, joint: Array, location_ms: Array, unit_ms: Array
    ) -> None:
        """Mix the curves of the nodes that have weight, for the rows that have any."""
        ledger = self._ledger
        line, kind, node = np.nonzero(weights > _NEGLIGIBLE)
        weight, location = weights[line, kind, node], location_ms[line, kind, node]
        lines, place = np.unique(line, return_inverse=True)
        rows, weight = rows[lines], weight / sum_by(line, weight)[place]
        middle = sum_by(line, weight * np.log(location))
        doubt = np.sqrt(sum_by(line, weight * (np.log(location) - middle[place]) ** 2))
        size_ms = ledger["size_ms"][rows]
        middle_ms = np.exp(middle) + size_ms / 2
        centre, bend = tables.frame(middle_ms, 2 * size_ms + 2 * doubt * middle_ms)
        ledger["lasting_centre"][rows], ledger["lasting_bend"][rows] = centre, bend

        mixes = normalised(joint[line, kind, node].reshape(len(line), -1))
        mixes[mixes < 1e-9] = 0
        units = (tables.knots(centre, bend)[place] - location[:, None]) / unit_ms[line, kind, None]
        positions = shapes.edge_position(units)
        for name, power in ("lasting_mean", shapes.CHANCES), ("lasting_square", shapes.SQUARES):
            curves = np.empty((len(line), len(shapes.EDGES)), np.float32)
            for each in np.unique(kind):
                curves[kind == each] = mixes[kind == each] @ power[each]
            values = lookup(curves, np.arange(len(line))[:, None], positions)
            ledger[name][rows] = sum_by(line, values * weight[:, None].astype(np.float32))


def _size_index(size: Array) -> Array:
    reach = shapes.SIZE_OFFSETS[-1]
    index = np.rint((size - _SIZES[0]) / shapes.SIZE_STEP).astype(np.intp)
    clipped: Array = np.clip(index, reach, len(_SIZES) - 1 - reach)
    return clipped


def _over_cells(masses: Array, centre: Array, deviation: Array) -> Array:
    """Spread each node's mass over the cells of `_LOCATIONS` that it covers, and add up kinds."""
    below = np.zeros((*centre.shape, len(_NODE_EDGES)))
    np.cumsum(masses, axis=2, out=below[..., 1:])
    away = (_LOCATION_EDGES - centre[..., None]) / deviation[..., None]
    positions = np.interp(away, _NODE_EDGES, np.arange(len(_NODE_EDGES)))
    lines = np.arange(centre.size).reshape(*centre.shape, 1)
    cells: Array = np.maximum(np.diff(lookup(below, lines, positions).sum(axis=1)), 1e-30)
    return cells
