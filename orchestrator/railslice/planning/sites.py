"""Acceptance by provider and site: a hierarchical model, with Bayesian model averaging on a grid.

At a site, a provider either follows its overall curve g, which the curve model learns from all
sites together, or has a curve of its own there, with a location m, a width s and a ceiling c:

    acceptance(d) = w₀ · g(d) + Σₕ wₕ · cₕ · σ((ln d − mₕ) / sₕ)

The weights w are posterior probabilities. The prior of m is the slope of g in ln d, blurred, so a
site starts from what is known of the provider. The evidence is faded counts of accepts and
refusals by delay, shaped (providers, 2, bins). See Gelman et al., "Bayesian Data Analysis", ch. 5.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from railslice.planning import priors
from railslice.planning.occupancy.answers import later, rounded
from railslice.planning.risk.base import Curves, Feedback, Floats, Rows, State
from railslice_proto import limits

MAX_SITES, MAX_PAIRS = 1000, 10_000
"""Beyond so many sites, or pairs of a provider and a site, the least heard sites are forgotten."""

_STEP = 0.06
_LOGS = np.arange(np.log(0.01), np.log(limits.MAX_DELAY_MS), _STEP)
_DELAYS_MS = np.exp(_LOGS)
_LEAST_MS = 1e-9

_PAIR = np.dtype(
    [
        ("row", np.intp),
        ("heard", np.float64),
        ("evidence", np.float64),
        ("counts", np.float32, (2, len(_LOGS))),
    ]
)
"""`heard` is the provider's number of answers anywhere when it last answered here, `evidence` the
log likelihood that g gave its answers at their time, and `counts` has refusals before accepts."""


class _Site(NamedTuple):
    """It is replaced and never changed, so that snapshots can share it."""

    pairs: NDArray[Any]
    round: int
    answers: float


class _Family(NamedTuple):
    """The curves that a site may have, shaped (hypotheses, bins), and what follows from them."""

    curves: Floats
    log_chances: Floats
    prior_by_slope: Floats


@cache
def _family() -> _Family:
    apart = _LOGS - _LOGS[:, None]
    shapes = [(width, 1.0) for width in priors.SITE_WIDTHS]
    shapes += [(priors.SITE_WIDTHS[1], ceiling) for ceiling in priors.SITE_CEILINGS]
    curves = np.concatenate([top * (1 + np.tanh(apart / width / 2)) / 2 for width, top in shapes])
    blur = sum(np.exp(-((apart / spread) ** 2) / 2) / spread for spread in priors.PEER_SPREADS)
    prior = np.concatenate([(1 + (top == 1)) * blur for _, top in shapes], axis=1)
    prior /= prior.sum(axis=1, keepdims=True)
    return _Family(curves, _log_chances(curves).reshape(len(curves), -1).T.copy(), prior)


def _log_chances(acceptance: Floats) -> Floats:
    """Return those of a refusal and of an accept, along a new second axis."""
    acceptance = priors.SLIP + (1 - 2 * priors.SLIP) * acceptance.clip(0, 1)
    logs: Floats = np.log(np.stack([1 - acceptance, acceptance], axis=1))
    return logs


def _places(delay_ms: Floats) -> Floats:
    places: Floats = (np.log(np.maximum(delay_ms, _LEAST_MS)) - _LOGS[0]) / _STEP
    return places.clip(0, len(_LOGS) - 1)


def _carried(curves: Curves, rows: Rows, throughput_mbps: float) -> Floats:
    """Return the chance that the throughput is no obstacle, which is taken to hold at all sites."""
    if not throughput_mbps:
        return np.ones((len(rows), 1))
    fat, thin = (curves.acceptance(rows, _DELAYS_MS[-1:], each) for each in (throughput_mbps, 0.0))
    carried: Floats = np.minimum(fat / np.maximum(thin, 1e-9), 1)
    return carried


def _evidence(pairs: NDArray[Any], overall: Floats, heard: Floats) -> Floats:
    """Return the log likelihood of "as overall".

    Judging g as it was credits it for following a drift. But once the provider has answered
    elsewhere, g may have moved away from this site, and has to explain the answers as it is now.
    """
    fresh = np.exp((pairs["heard"] - heard[pairs["row"]]) / priors.SITE_STALE_ANSWERS)
    now = (pairs["counts"] * _log_chances(overall)).sum(axis=(1, 2))
    evidence: Floats = fresh * pairs["evidence"] + (1 - fresh) * now
    return evidence


class SiteCurves(Curves):
    def __init__(self, overall: Curves, fit: "_Fit") -> None:
        self._overall, self._fit = overall, fit

    def acceptance(self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0) -> Floats:
        overall = self._overall.acceptance(rows, delay_ms, throughput_mbps)
        return self._mixed(overall, rows, delay_ms, throughput_mbps)

    def band(
        self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0
    ) -> tuple[Floats, Floats]:
        low, high = self._overall.band(rows, delay_ms, throughput_mbps)
        doubt = np.exp(NormalDist().inv_cdf(0.9) * self._fit.deviation[rows, None])
        return (
            self._mixed(low, rows, delay_ms / doubt, throughput_mbps),
            self._mixed(high, rows, delay_ms * doubt, throughput_mbps),
        )

    def exploratory(self) -> Curves:
        overall = self._overall.exploratory()
        return self if overall is self._overall else SiteCurves(overall, self._fit)

    def _mixed(
        self, overall: Floats, rows: Rows, delay_ms: Floats, throughput_mbps: float
    ) -> Floats:
        places, lines, table = _places(delay_ms), self._fit.line_of[rows, None], self._fit.mean
        below = np.minimum(places.astype(np.intp), len(_LOGS) - 2)
        low = table[lines, below]
        own = low + (places - below) * (table[lines, below + 1] - low)
        own *= _carried(self._overall, rows, throughput_mbps)
        mixed: Floats = self._fit.as_overall[rows, None] * overall + own
        return mixed


class _Fit:
    """One site's posterior, by row. Providers that never answered there share a line of zeros.

    `mean` is the weighted sum of the site's own curves, and `deviation` that of their location.
    """

    def __init__(self, pairs: NDArray[Any], curves: Curves, heard: Floats) -> None:
        family, rows = _family(), pairs["row"]
        overall = curves.acceptance(rows, _DELAYS_MS).clip(0, 1)
        slope = np.maximum(np.diff(overall, prepend=0), 0) + 1e-9
        slope[:, -1] += 1 - overall[:, -1]
        counts = pairs["counts"].reshape(len(rows), -1)
        used = counts.any(axis=0)
        logs = np.log(slope @ family.prior_by_slope) + counts[:, used] @ family.log_chances[used]
        top = logs.max(axis=1)
        weights = np.exp(logs - top[:, None])
        total = weights.sum(axis=1)
        weights /= total[:, None]
        log_odds = top + np.log(total) - _evidence(pairs, overall, heard)
        own = (1 + np.tanh(log_odds / 2)) / 2
        at = weights.reshape(len(rows), -1, len(_LOGS)).sum(axis=1)

        self.mean = np.vstack([own[:, None] * (weights @ family.curves), np.zeros(len(_LOGS))])
        self.line_of = np.full(len(heard), len(rows))
        self.line_of[rows] = np.arange(len(rows))
        self.as_overall = np.append(1 - own, 1)[self.line_of]
        deviation = np.sqrt(np.maximum(at @ _LOGS**2 - (at @ _LOGS) ** 2, 0))
        self.deviation = np.append(deviation, priors.PEER_SPREADS[0])[self.line_of]


class SiteBeliefs(NamedTuple):
    """What a round leaves to planning. It never changes."""

    sites: Mapping[str, _Site]
    heard: Floats

    def curves(self, site: str, overall: Curves) -> Curves:
        if site not in self.sites:
            return overall
        return SiteCurves(overall, _Fit(self.sites[site].pairs, overall, self.heard))


class SiteModel:
    """Knows providers by row, as a risk model does."""

    def __init__(self) -> None:
        self._round = 0
        self._sites: dict[str, _Site] = {}
        self._heard = np.zeros(0)

    def add_provider(self) -> None:
        self._heard = np.append(self._heard, 0)

    def remove_provider(self, row: int) -> None:
        self._heard = np.delete(self._heard, row)
        sites, self._sites = self._sites, {}
        for name, site in sites.items():
            if len(pairs := site.pairs[site.pairs["row"] != row]):
                pairs["row"] -= pairs["row"] > row
                self._sites[name] = site._replace(pairs=pairs)

    def beliefs(self) -> SiteBeliefs:
        return SiteBeliefs(self._sites, self._heard)

    def learn(
        self, feedback: Feedback, sites: NDArray[np.str_], curves: Callable[[], Curves]
    ) -> None:
        """Run one round. An empty name means no site. `curves` must have learnt this feedback."""
        before = self._heard
        self._heard = before + np.bincount(feedback.rows, minlength=len(before))
        if not len(placed := np.flatnonzero(sites != "")):
            return
        self._round += 1
        names, numbers, sizes = np.unique(sites[placed], return_inverse=True, return_counts=True)
        groups = np.split(placed[np.argsort(numbers, kind="stable")], np.cumsum(sizes)[:-1])
        weights, forecasts = _weigh(feedback, curves())
        overall = curves().acceptance(asked := np.unique(feedback.rows[placed]), _DELAYS_MS)
        learnt, room = dict(self._sites), MAX_PAIRS
        for number in np.argsort(-sizes, kind="stable")[:MAX_SITES].tolist():
            name, chosen = str(names[number]), groups[number]
            rows, accepted = feedback.rows[chosen], feedback.accepted[chosen].astype(np.intp)
            pairs = self._faded(name, rows)
            lines = np.searchsorted(pairs["row"], rows)
            news = np.unique(lines)
            now = overall[np.searchsorted(asked, pairs["row"][news])]
            pairs["evidence"][news] = _evidence(pairs[news], now, before)
            pairs["heard"][news] = self._heard[pairs["row"][news]]
            fade = 1 - 1 / priors.SITE_MEMORY_ANSWERS
            _scale(pairs, fade ** np.bincount(lines, minlength=len(pairs)))
            weight = weights[chosen] * fade ** later(lines)
            bins = np.rint(_places(feedback.delay_ms[chosen])).astype(np.intp)
            np.add.at(pairs["counts"], (lines, accepted, bins), weight)
            logs = _log_chances(forecasts[chosen])[np.arange(len(chosen)), accepted]
            np.add.at(pairs["evidence"], lines, weight * logs)
            learnt[name] = _Site(pairs, self._round, float(pairs["counts"].sum()))
            if (room := room - len(pairs)) <= 0:
                break
        self._sites = self._within_limits(learnt)

    def state(self) -> State:
        sites = self._sites.values()
        pairs = np.concatenate([np.empty(0, _PAIR), *(site.pairs for site in sites)])
        counted = np.flatnonzero(pairs["counts"])
        return {
            "round": np.array(self._round),
            "heard": self._heard,
            "names": np.array(list(self._sites), dtype=str),
            "sites": np.array([(len(site.pairs), site.round, site.answers) for site in sites]),
            "counted": counted,
            "counts": pairs["counts"].ravel()[counted],
            **{f"pair_{name}": pairs[name] for name in ("row", "heard", "evidence")},
        }

    def restore(self, state: State) -> None:
        pairs = np.zeros(len(state["pair_row"]), _PAIR)
        for name in ("row", "heard", "evidence"):
            pairs[name] = state[f"pair_{name}"]
        pairs["counts"][np.unravel_index(state["counted"], pairs["counts"].shape)] = state["counts"]
        self._round, self._heard, end = int(state["round"]), state["heard"], 0
        for name, (size, round, answers) in zip(
            state["names"].tolist(), state["sites"].tolist(), strict=True
        ):
            start, end = end, end + int(size)
            self._sites[name] = _Site(pairs[start:end].copy(), int(round), answers)

    def _faded(self, name: str, rows: Rows) -> NDArray[Any]:
        """Return the site's pairs one round later, in order, with one for each of `rows`."""
        known = self._sites[name].pairs if name in self._sites else np.empty(0, _PAIR)
        all_rows = np.union1d(known["row"], rows)
        pairs = np.zeros(len(all_rows), _PAIR)
        pairs["row"] = all_rows
        pairs[np.searchsorted(all_rows, known["row"])] = known
        _scale(pairs, np.full(len(pairs), 1 - 1 / priors.FADING_ROUNDS))
        return pairs

    def _within_limits(self, sites: dict[str, _Site]) -> dict[str, _Site]:
        """A flood of names that are each heard once displaces no site that is in use."""
        if len(sites) <= MAX_SITES and sum(len(x.pairs) for x in sites.values()) <= MAX_PAIRS:
            return sites

        def weight(name: str) -> float:
            silence = (self._round - sites[name].round) / priors.FADING_ROUNDS
            return sites[name].answers * math.exp(-silence)

        names = sorted(sites, key=weight, reverse=True)[:MAX_SITES]
        fits = np.cumsum([len(sites[name].pairs) for name in names]) <= MAX_PAIRS
        return {name: sites[name] for name in names[: fits.sum()]}


def _scale(pairs: NDArray[Any], factors: NDArray[np.floating[Any]]) -> None:
    pairs["evidence"] *= factors
    pairs["counts"] *= factors[:, None, None]


def _weigh(feedback: Feedback, curves: Curves) -> tuple[Floats, Floats]:
    """Return the chance that each answer was about its delay, and g's chance for that delay."""
    chances, carried = np.empty((2, len(feedback.rows)))
    throughputs = rounded(feedback.throughput_mbps)
    for throughput in np.unique(throughputs).tolist():
        alike = throughputs == throughput
        rows, delay_ms = feedback.rows[alike], np.maximum(feedback.delay_ms[alike], _LEAST_MS)
        chances[alike] = curves.acceptance(rows, delay_ms[:, None], throughput)[:, 0]
        carried[alike] = _carried(curves, rows, throughput)[:, 0]
    too_fat = (1 - carried) / np.maximum(1 - chances, 1e-9)
    weights = np.where(feedback.accepted, 1, 1 - too_fat.clip(0, 1))
    return weights, chances / np.maximum(carried, 1e-9)
