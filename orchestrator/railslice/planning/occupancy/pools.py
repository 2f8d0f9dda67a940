"""The posteriors of all providers, for one way to count their load: in all, or at one site."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from railslice.planning import priors
from railslice.planning.load import MEASURES, SLICES
from railslice.planning.occupancy.answers import ANSWER, Answers, newest, unbiased
from railslice.planning.occupancy.pooling import pooled_prior
from railslice.planning.occupancy.posterior import MEASURE_OF, Summary, fit
from railslice.planning.occupancy.surfaces import CURVE_ONLY, Surfaces
from railslice.planning.risk.base import Floats, Rows, State

Flags = NDArray[np.bool_]

# A round fits at most so many providers that have news, and one that has long had none.
_MOST_FITS = 12
_LEAST_SURPRISE = 0.08

_PROVIDER = np.dtype(
    [
        ("outside", np.float64),
        ("surprise", np.float64),
        ("fitted_in", np.int64),
        ("fills_up", np.bool_),
        ("rule", np.float64),
        ("located", np.float64, len(MEASURE_OF)),
        ("floor", np.float64, 2),
        ("capacity", np.float64, (len(MEASURES), 2)),
        ("log_delays", np.float64, CURVE_ONLY.log_delays.shape[1:]),
        ("loads", np.float64, CURVE_ONLY.loads.shape[1:]),
        ("chances", np.float32, CURVE_ONLY.chances.shape[1:]),
    ]
)
"""The faded count of a provider's answers to others, the log loss of ours since its last fit, the
round of that fit or 0, whether it is taken to fill up, and then its `Summary` and `Surfaces`."""


class Pools:
    """What plans read is replaced and never changed, so a shallow copy is a snapshot."""

    def __init__(self) -> None:
        self.answers: Answers = np.empty(0, ANSWER)
        self.providers = np.empty(0, _PROVIDER)

    def grow(self, count: int) -> None:
        if missing := count - len(self.providers):
            added = np.zeros(missing, _PROVIDER)
            for name, plain in CURVE_ONLY._asdict().items():
                added[name] = plain
            self.providers = np.concatenate([self.providers, added])

    def remove_provider(self, row: int) -> None:
        self.answers = self.answers[self.answers["row"] != row]
        self.answers["row"] -= self.answers["row"] > row
        self.providers = self.providers[np.arange(len(self.providers)) != row]

    def state(self) -> State:
        fitted = np.flatnonzero(self.providers["fitted_in"])
        state = {"answers": self.answers, "fitted": fitted, "fits": self.providers[fitted]}
        return state | {name: self.providers[name] for name in ("outside", "surprise")}

    def restore(self, state: State) -> None:
        self.answers, fits = state["answers"].astype(ANSWER), state["fits"]
        self.grow(len(state["outside"]))
        for name in _PROVIDER.names or ():
            column = fits[name]
            if name == "located" and column.shape[1] > len(MEASURE_OF):
                # Format 2 had five kinds of detour for each volatility of a throughput.
                column = np.add.reduceat(column, [0, 1, 2, 3, 8, 13], axis=1)
            self.providers[name][state["fitted"]] = column
        self.providers["outside"], self.providers["surprise"] = state["outside"], state["surprise"]

    def surfaces(self) -> Surfaces:
        return Surfaces(*(self.providers[name] for name in Surfaces._fields))

    def capacities(self) -> Floats:
        """Return those that are located, each in its likeliest measure, and NaN for the rest."""
        located = self.providers["located"] @ np.equal.outer(MEASURE_OF, MEASURES)
        known = np.equal.outer(located.argmax(axis=1), MEASURES)
        known &= self.providers["fills_up"][:, None]
        return np.where(known, np.exp(self.providers["capacity"][..., 0]), np.nan)

    def filling(self, declared: Floats) -> Flags:
        """Return which providers have shown their capacity, or come near a `declared` one."""
        rows, full = self.answers["row"], self.providers["fills_up"].copy()
        near = (self.answers["load"] >= priors.DECLARED_FILL * declared[rows]).any(axis=1)
        full[rows[near]] = True
        return full

    def asks(self, members: Flags) -> Answers:
        return self.answers[np.flatnonzero(members[self.answers["row"]])[-priors.DEMAND_ASKS :]]

    def chances(self, answers: Answers, load: Floats) -> Floats:
        lines = self.surfaces().at(answers["row"], load)
        rule = lines.rule(np.arange(len(answers)), answers["delay_ms"][:, None])
        return np.asarray(rule[:, 0] + lines.weight[:, 0] * answers["forecast"])

    def remember(self, answers: Answers) -> Floats:
        """Return the log loss of each answer, under what was believed before it."""
        chances = self.chances(answers, answers["load"])
        losses = -np.log(np.where(answers["accepted"], chances, 1 - chances).clip(1e-3, 1 - 1e-3))
        self.providers["surprise"] += np.bincount(answers["row"], losses, len(self.providers))
        self.answers = newest(np.concatenate([self.answers, answers]))
        return np.asarray(losses)

    def due(self, scarce: Flags) -> Rows:
        """Where nothing is scarce, only one that has refused us under load is worth a fit."""
        answers, watched = self.answers, scarce.copy()
        surprise, fitted_in = self.providers["surprise"], self.providers["fitted_in"]
        watched[answers["row"][~answers["accepted"] & (answers["load"][:, SLICES] > 1)]] = True
        has_news = watched & ((surprise > _LEAST_SURPRISE) | (fitted_in == 0))
        news, quiet = np.flatnonzero(has_news), np.flatnonzero(scarce & ~has_news)
        news = news[np.argsort(-surprise[news], kind="stable")[:_MOST_FITS]]
        return np.append(news, quiet[np.argsort(fitted_in[quiet], kind="stable")[:1]])

    def fit(
        self, rows: Rows, round: int, domains: Rows, declared: Floats, others: Sequence["Pools"]
    ) -> None:
        """`others` are further sites, whose posteriors are peers too."""
        if not len(rows):
            return
        self.providers, answers, everywhere = self.providers.copy(), self.answers, [self, *others]

        def stacked(name: str) -> NDArray[Any]:
            return np.concatenate([each.providers[name] for each in everywhere])

        asked = np.concatenate(
            [np.bincount(x.answers["row"], None, len(domains)) for x in everywhere]
        )
        for row in rows[: _MOST_FITS + 1].tolist():
            if not len(asks := self.asks(kin := domains == domains[row])):
                continue
            kinship = np.tile(np.where(kin, 1, priors.OTHER_DOMAINS), len(everywhere))
            kinship *= (asked > 0) & (stacked("fitted_in") > 0)
            kinship[row] = 0
            peers = Summary(*map(stacked, Summary._fields))
            siblings = np.arange(row, len(asked), len(kin))
            outside, declares = self.providers["outside"][row], np.isfinite(declared[row]).any()
            prior = pooled_prior(peers, kinship, siblings, asks, outside, bool(declares))
            surface, summary = fit(unbiased(answers[answers["row"] == row]), round, prior)
            bound = priors.STILL_SCARCE if self.providers["fills_up"][row] else priors.SCARCE
            fills_up = summary.located.sum() > bound
            self.providers[row] = outside, 0, round, fills_up, *summary, *surface
