"""Bayesian model averaging: each provider's lasting curve F, given its counts.

    F(d) = Σ_θ p(θ | counts) · f_θ(d)
    log p(θ | counts) = log p(θ) + Σ_bins [accepts·log r_θ + refusals·log(1 − r_θ)] + constant

θ is a family, location, size and level of `curve_families`, f_θ is its curve, and r_θ is that curve
as reported, with wrong labels. The prior comes from `pooling`, and the sum runs over the
`adaptive_grid`. The mean of f_θ² is kept too, for the band.

Shapes: the joint posterior is (rows, families, nodes, sizes, levels). Both means are `Tables`.

Hoeting, Madigan, Raftery and Volinsky, "Bayesian Model Averaging: A Tutorial", Statistical Science
14(4), 1999.
"""

import numpy as np

from railslice.planning.risk import priors
from railslice.planning.risk.base import Rows
from railslice.planning.risk.default import curve_families, tables
from railslice.planning.risk.default.adaptive_grid import SIZES, Grid, size_index
from railslice.planning.risk.default.arrays import lookup, normalised, relative, sum_by
from railslice.planning.risk.default.counts import Counts
from railslice.planning.risk.default.pooling import Pooling, Traits
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.default.usual_delay import Asked
from railslice.planning.risk.per_provider import Array, PerProvider, column

_FAMILIES = len(curve_families.FAMILY_PRIOR)
_MOST_PASSES = 8
# A fit takes another pass while the families whose grids have far to go have this much weight.
_UNSETTLED = 0.4
_NEGLIGIBLE = 2e-3
_BATCH = 32


class CurvePosterior(PerProvider):
    fitted: Array = column(False)
    grid_location: Array = column(np.zeros(_FAMILIES))
    grid_deviation: Array = column(np.ones(_FAMILIES))
    grid_size: Array = column(np.zeros(_FAMILIES, np.intp))
    centre: Array = column(tables.UNKNOWN_CENTRE)
    bend: Array = column(tables.UNKNOWN_BEND)
    mean_values: Array = column(tables.UNKNOWN)
    square_values: Array = column(tables.UNKNOWN)
    size_ms: Array = column(1.0)
    noise: Array = column(0.0)
    """The posterior mean of the share of wrong labels."""

    def __init__(self, counts: Counts, pooling: Pooling) -> None:
        super().__init__()
        self.counts, self.pooling = counts, pooling

    def mean(self) -> Tables:
        return Tables(self.centre, self.bend, self.mean_values)

    def square(self) -> Tables:
        return Tables(self.centre, self.bend, self.square_values)

    def scale_ms(self, rows: Rows) -> Array:
        """Return the distance by which each curve could plausibly drift."""
        scale: Array = np.maximum(self.size_ms, np.exp(self.centre) / priors.LEAST_UNIT)[rows]
        return scale

    def restart(self, rows: Rows) -> None:
        self.fitted[rows] = False

    def fit(self, rows: Rows, domains: Rows, asked: Asked) -> None:
        fresh = rows[~self.fitted[rows]]
        usual = asked.providers[fresh, None]
        self.grid_location[fresh] = usual + priors.MIDDLE_GUESS
        self.grid_deviation[fresh] = priors.DOUBT
        self.grid_size[fresh] = size_index(usual + priors.SIZE_GUESS)
        for passes_left in reversed(range(_MOST_PASSES)):
            if not len(rows):
                break
            prior = self.pooling.expected(rows, domains, asked.domains)
            batches = (slice(start, start + _BATCH) for start in range(0, len(rows), _BATCH))
            rows = np.concatenate(
                [self._pass(rows[batch], prior.of(batch), not passes_left) for batch in batches]
            )

    def _pass(self, rows: Rows, prior: Traits, last: bool) -> Rows:
        """Weigh the curves that the grid now covers; return the rows that need another pass."""
        grid = Grid(self.grid_location[rows], self.grid_deviation[rows], self.grid_size[rows])
        window = grid.window()
        density, node_prior = grid.node_priors(prior.middle)
        size_prior = prior.size[np.arange(len(rows))[:, None, None], window]
        form_prior = prior.form.reshape(len(rows), _FAMILIES, -1)

        place_prior = node_prior[..., None] * size_prior[:, :, None]
        logs = self._log_likelihoods(rows, grid)
        logs += np.log(place_prior, dtype=np.float32)[..., None]
        logs += np.log(form_prior)[:, :, None, None]
        peak = logs.max(axis=(2, 3, 4))
        logs -= peak[..., None, None, None]
        joint = np.exp(np.maximum(logs, -40, out=logs), out=logs)
        places = np.einsum("rfnsl->rfns", joint)
        by_node, by_size = normalised(places.sum(axis=3)), normalised(places.sum(axis=2))
        forms = np.einsum("rfnsl->rfl", joint) * relative(peak.astype(float))[..., None]
        forms /= forms.sum(axis=(1, 2), keepdims=True)
        families = forms.sum(axis=2, keepdims=True)

        sizes = np.zeros((len(rows), _FAMILIES, len(SIZES)))
        np.put_along_axis(sizes, window, families * by_size / size_prior, axis=2)
        middles = grid.over_middles(families * by_node / density)
        evidence = Traits(middles, sizes.sum(axis=1), (forms / form_prior).reshape(len(rows), -1))
        heard = self.counts.total[rows] > 0
        self.pooling.report(rows[heard], evidence.of(heard))

        moved, far = grid.moved(by_node, by_size)
        self.grid_location[rows], self.grid_deviation[rows], self.grid_size[rows] = moved
        # A first fit waits for every family, since the best may be the last to find its place.
        urgency = np.where(self.fitted[rows, None], families[..., 0], 1.0)
        done = last | ((far * urgency).sum(axis=1) < _UNSETTLED)
        if done.any():
            self.fitted[rows[done]] = True
            self.noise[rows[done]] = forms[done].sum(axis=1) @ curve_families.NOISES
            size = (families * by_size * SIZES[window]).sum(axis=(1, 2))
            self.size_ms[rows[done]] = np.exp(size[done])
            self._tabulate(rows, families * by_node * done[:, None, None], joint, grid)
        return np.compress(~done, rows)

    def _log_likelihoods(self, rows: Rows, grid: Grid) -> Array:
        location_ms = np.exp(grid.nodes(), dtype=np.float32)
        unit_ms = np.exp(SIZES[grid.size], dtype=np.float32)
        edges_ms = location_ms[..., None] + unit_ms[..., None, None] * curve_families.EDGES
        counts = self.counts.between(rows, edges_ms).transpose(1, 0, 2, 3)
        logs = counts.reshape(_FAMILIES, -1, counts.shape[-1]) @ curve_families.LOG_LIKELIHOODS
        logs = logs.reshape(*counts.shape[:3], len(curve_families.SIZES), -1).swapaxes(0, 1)
        size_ms = np.exp(SIZES[grid.window()], dtype=np.float32)
        logs += curve_families.log_plausibility(location_ms, size_ms)[..., None]
        return np.asarray(logs)

    def _tabulate(self, rows: Rows, weights: Array, joint: Array, grid: Grid) -> None:
        """Mix the curves of the nodes that have weight, for the rows that have any."""
        line, family, node = np.nonzero(weights > _NEGLIGIBLE)
        lines, place = np.unique(line, return_inverse=True)
        weight = weights[line, family, node].astype(np.float32)
        weight /= sum_by(line, weight)[place]
        rows = rows[lines]
        location = grid.nodes()[line, family, node].astype(np.float32)
        typical = sum_by(line, weight * location)
        doubt = np.sqrt(sum_by(line, weight * (location - typical[place]) ** 2))
        size_ms = self.size_ms[rows]
        middle_ms = np.exp(typical) + size_ms / 2
        centre, bend = tables.frame(middle_ms, 2 * size_ms + 2 * doubt * middle_ms)
        self.centre[rows], self.bend[rows] = centre, bend

        mixes = normalised(joint[line, family, node].reshape(len(line), -1))
        # Arithmetic on numbers close to underflow is very slow.
        mixes[mixes < 1e-9] = 0
        unit_ms = np.exp(SIZES[grid.size[line, family, None]], dtype=np.float32)
        knots = tables.knots(centre, bend)
        past_ms = knots[place] - np.exp(location)[:, None]
        positions = curve_families.edge_position(past_ms / unit_ms)
        for table, bank in (
            (self.mean_values, curve_families.CHANCES),
            (self.square_values, curve_families.SQUARES),
        ):
            curves = np.empty((len(line), len(curve_families.EDGES)), np.float32)
            for each in np.unique(family):
                curves[family == each] = mixes[family == each] @ bank[each]
            values = lookup(curves, np.arange(len(line))[:, None], positions)
            table[rows] = sum_by(line, values * weight[:, None])
