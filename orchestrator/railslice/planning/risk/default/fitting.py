"""Each provider's lasting curve: the posterior mean over the bank of shapes, given its tally."""

import numpy as np

from railslice.planning.risk.base import Rows
from railslice.planning.risk.default import misfit, shapes, sharing, tables
from railslice.planning.risk.default.arrays import lookup, normalised, relative, sum_by
from railslice.planning.risk.default.search import SIZES, Search, size_index
from railslice.planning.risk.default.sharing import Sharing, Traits
from railslice.planning.risk.default.tables import Tables
from railslice.planning.risk.default.tally import Tally
from railslice.planning.risk.ledger import Array, Ledger

_KINDS = len(shapes.KIND_PRIOR)
_SEARCH = "search_location", "search_deviation", "search_size"
_MOST_PASSES = 8
_NEGLIGIBLE = 2e-3
_BATCH = 32


class LastingCurves:
    def __init__(self, ledger: Ledger, tally: Tally) -> None:
        self._ledger, self._tally = ledger, tally
        self._sharing = Sharing(ledger)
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
        ledger["search_location"][fresh] = own[:, None] + sharing.MIDDLE_GUESS
        ledger["search_deviation"][fresh] = sharing.MIDDLE_DOUBT
        ledger["search_size"][fresh] = size_index(own[:, None] + sharing.SIZE_GUESS)
        for passes_left in reversed(range(_MOST_PASSES)):
            if not len(rows):
                break
            priors = self._sharing.priors(rows, domains, asked)
            batches = (slice(start, start + _BATCH) for start in range(0, len(rows), _BATCH))
            unsettled = [
                self._pass(rows[batch], Traits(*(each[batch] for each in priors)), not passes_left)
                for batch in batches
            ]
            rows = np.concatenate(unsettled)

    def _pass(self, rows: Rows, priors: Traits, last: bool) -> Rows:
        """Weigh the shapes that the search now covers; return the rows that need another pass."""
        ledger = self._ledger
        search = Search(*(ledger[name][rows] for name in _SEARCH))
        window = search.window()
        density, node_prior = search.node_priors(priors.middle)
        size_prior = priors.size[np.arange(len(rows))[:, None, None], window]
        form_prior = priors.form.reshape(len(rows), _KINDS, -1)

        # Axes from here on: rows, kinds, nodes, sizes, levels.
        place_prior = node_prior[..., None] * size_prior[:, :, None]
        logs = self._log_likelihoods(rows, search)
        logs += np.log(place_prior, dtype=np.float32)[..., None]
        logs += np.log(form_prior)[:, :, None, None]
        peak = logs.max(axis=(2, 3, 4))
        logs -= peak[..., None, None, None]
        joint = np.exp(np.maximum(logs, -40, out=logs), out=logs)
        places = np.einsum("rknsl->rkns", joint)
        by_node, by_size = normalised(places.sum(axis=3)), normalised(places.sum(axis=2))
        forms = np.einsum("rknsl->rkl", joint) * relative(peak.astype(float))[..., None]
        forms /= forms.sum(axis=(1, 2), keepdims=True)
        kinds = forms.sum(axis=2, keepdims=True)

        sizes = np.zeros((len(rows), _KINDS, len(SIZES)))
        np.put_along_axis(sizes, window, kinds * by_size / size_prior, axis=2)
        middles = search.over_middles(kinds * by_node / density)
        evidence = Traits(middles, sizes.sum(axis=1), (forms / form_prior).reshape(len(rows), -1))
        self._sharing.report(rows, evidence)

        moved, far = search.moved(by_node, by_size)
        for name, values in zip(_SEARCH, moved, strict=True):
            ledger[name][rows] = values
        # A first fit waits for every kind, since the best may be the last to find its place.
        urgency = np.where(ledger["fitted"][rows, None], kinds[..., 0], 1.0)
        done = last | ((far * urgency).sum(axis=1) < 0.4)
        if done.any():
            ledger["fitted"][rows[done]] = True
            ledger["noise"][rows[done]] = forms[done].sum(axis=1) @ shapes.NOISES
            size = (kinds * by_size * SIZES[window]).sum(axis=(1, 2))
            ledger["size_ms"][rows[done]] = np.exp(size[done])
            self._tabulate(rows, kinds * by_node * done[:, None, None], joint, search)
        return np.compress(~done, rows)

    def _log_likelihoods(self, rows: Rows, search: Search) -> Array:
        location_ms = np.exp(search.nodes(), dtype=np.float32)
        unit_ms = np.exp(SIZES[search.size], dtype=np.float32)
        edges_ms = location_ms[..., None] + unit_ms[..., None, None] * shapes.EDGES
        counts = self._tally.between(rows, edges_ms).transpose(1, 0, 2, 3)
        logs = counts.reshape(_KINDS, -1, counts.shape[-1]) @ shapes.LOG_LIKELIHOODS
        logs = logs.reshape(*counts.shape[:3], len(shapes.SIZES), -1).transpose(1, 0, 2, 3, 4)
        size_ms = np.exp(SIZES[search.window()], dtype=np.float32)
        logs += shapes.log_plausibility(location_ms, size_ms)[..., None]
        return np.asarray(logs)

    def _tabulate(self, rows: Rows, weights: Array, joint: Array, search: Search) -> None:
        """Mix the curves of the nodes that have weight, for the rows that have any."""
        ledger = self._ledger
        line, kind, node = np.nonzero(weights > _NEGLIGIBLE)
        lines, place = np.unique(line, return_inverse=True)
        weight = weights[line, kind, node].astype(np.float32)
        weight /= sum_by(line, weight)[place]
        rows = rows[lines]
        location = search.nodes()[line, kind, node].astype(np.float32)
        typical = sum_by(line, weight * location)
        doubt = np.sqrt(sum_by(line, weight * (location - typical[place]) ** 2))
        size_ms = ledger["size_ms"][rows]
        middle_ms = np.exp(typical) + size_ms / 2
        centre, bend = tables.frame(middle_ms, 2 * size_ms + 2 * doubt * middle_ms)
        ledger["lasting_centre"][rows], ledger["lasting_bend"][rows] = centre, bend

        mixes = normalised(joint[line, kind, node].reshape(len(line), -1))
        # Arithmetic on numbers close to underflow is very slow.
        mixes[mixes < 1e-9] = 0
        unit_ms = np.exp(SIZES[search.size[line, kind, None]], dtype=np.float32)
        knots = tables.knots(centre, bend)
        past_ms = knots[place] - np.exp(location)[:, None]
        positions = shapes.edge_position(past_ms / unit_ms)
        for name, bank in ("lasting_mean", shapes.CHANCES), ("lasting_square", shapes.SQUARES):
            curves = np.empty((len(line), len(shapes.EDGES)), np.float32)
            for each in np.unique(kind):
                curves[kind == each] = mixes[kind == each] @ bank[each]
            values = lookup(curves, np.arange(len(line))[:, None], positions)
            ledger[name][rows] = sum_by(line, values * weight[:, None])
        fitted = ledger["lasting_mean"][rows]
        mean = misfit.corrected(fitted, self._tally.between(rows, knots), ledger["noise"][rows])
        ledger["lasting_mean"][rows] = mean
        ledger["lasting_square"][rows] += mean**2 - fitted**2
