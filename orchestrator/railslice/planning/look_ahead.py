"""Plans that heed more than this attempt's chance: later requests, and the price.

    maximise  Σᵢ log acceptanceᵢ − bid priceᵢ + log savingᵢ

The saving counts only for the objective `cheapest`. An ask at the price c is accepted with the
chance p, and otherwise the later attempts will cost V. So the domain's expected price is
V − p · (V − c), and its saving is V − c. V follows by backward induction from the last attempt,
which is the likeliest plan, with `REFUSAL_COST` on top of each step.
"""

import math
from dataclasses import replace

import numpy as np

from railslice.planning import priors
from railslice.planning.bid_prices import Quote
from railslice.planning.candidates import CandidateLists, Candidates
from railslice.planning.plan import Spared
from railslice.planning.problem import Problem
from railslice.planning.risk.base import Floats
from railslice.planning.solvers.exact import Found, search

# A difference in price that is not worth a second search, or a word in the plan.
_NEGLIGIBLE = 1e-5
# Looking further ahead than so many attempts would only take longer.
_DEEPEST = 2


def spare(problem: Problem, likeliest: Found, quote: Quote) -> tuple[Found, tuple[Spared, ...]]:
    """Return the choice to make in place of the `likeliest`, and the providers that it spares."""
    prices = [_prices(candidates, quote) for candidates in problem.menus]
    if all(each[n] < _NEGLIGIBLE for each, n in zip(prices, likeliest.choice, strict=True)):
        return likeliest, ()
    least = likeliest.score + math.log1p(-priors.MOST_SACRIFICED)
    for weight in 1, priors.MOST_SACRIFICED:
        found = _under([weight * each for each in prices], problem)
        if found.score >= least:
            break
    else:
        return likeliest, ()
    spared = _spared(problem, likeliest, found, quote)
    return (found._replace(proven=False), spared) if spared else (likeliest, ())


def economise(problem: Problem, likeliest: Found, to_spare: int, quote: Quote | None) -> Found:
    """Return the choice with the lowest expected price, with so many attempts `to_spare`."""
    menus, prices = problem.menus, problem.providers.prices
    later, found = prices[problem.rows(likeliest.choice)], likeliest
    margin = priors.REFUSAL_COST * max(later.sum(), 1e-9)
    for _ in range(min(to_spare, _DEEPEST)):
        charges = []
        for candidates, fallback in zip(menus, later + margin, strict=True):
            saving = np.maximum(fallback - prices[candidates.rows], _NEGLIGIBLE * margin)
            if candidates.held_ms is not None:
                # What is held is not given up for a gamble, whose failure would not bring it back.
                saving = np.minimum(saving, saving[-1])
            charges.append((_prices(candidates, quote) if quote else 0) - np.log(saving))
        found = _under(charges, problem)
        if found.score == -math.inf:
            return likeliest
        cells = zip(problem.lines(found.choice), found.cells, strict=True)
        chances = np.exp([line.item(cell) for line, cell in cells])
        later = chances * prices[problem.rows(found.choice)] + (1 - chances) * (later + margin)
        margin *= priors.MOST_SACRIFICED
    return found._replace(proven=False)


def _under(prices: list[Floats], problem: Problem) -> Found:
    """Return the best choice at these prices, with its own score."""
    charged = CandidateLists(
        replace(candidates, scores=candidates.scores - each[:, None])
        for candidates, each in zip(problem.menus, prices, strict=True)
    )
    found = search(replace(problem, menus=charged))
    paid = sum(each.item(option) for each, option in zip(prices, found.choice, strict=True))
    return found._replace(score=found.score + paid)


def _prices(candidates: Candidates, quote: Quote) -> Floats:
    """Return each option's price over the domain's lowest. What is held already costs no more."""
    prices: Floats = quote.parts[candidates.rows].sum(axis=1)
    prices -= prices.min()
    if candidates.held_ms is not None:
        prices[-1] = 0
    return prices


def _spared(problem: Problem, likeliest: Found, found: Found, quote: Quote) -> tuple[Spared, ...]:
    spared = []
    for candidates, old, new in zip(problem.menus, likeliest.choice, found.choice, strict=True):
        if (prices := _prices(candidates, quote))[old] > prices[new] + _NEGLIGIBLE:
            row, chosen = candidates.rows.item(old), candidates.rows.item(new)
            delay_ms = float(f"{quote.protected_ms(row, chosen):.2g}")
            reason = f"its room is kept for requests that need about {delay_ms:g} ms there"
            spared.append(Spared(candidates.domain, problem.providers.terms[row].provider, reason))
    return tuple(spared)
