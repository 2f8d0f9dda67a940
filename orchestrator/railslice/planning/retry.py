"""The problems that a later attempt poses: some asks are held, and some were refused."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from railslice.planning.catalogue import Catalogue
from railslice.planning.market import Market, require_options
from railslice.planning.menu import Menu, Menus, Refusal
from railslice.planning.problem import Problem
from railslice.planning.sla import Ask, Progress, Sla

# A share of fewer cells than this is too coarsely judged by the request's own grid.
_FEW_CELLS = 16
_LEAST_SHARE = 1e-6

_Held = dict[str, tuple[int, float]]
"""The row and the delay of each domain's held ask."""


def retry_problems(
    market: Market, sla: Sla, unavailable: frozenset[str], progress: Progress
) -> list[Problem]:
    """Return the problem in which each held ask may be kept or given up.

    Where the held asks leave only a sliver of the budget, a second problem follows: it keeps them
    all, and lays a grid of its own over the sliver.
    """
    catalogue = market.catalogue
    # A slice may outlive a provider that it excludes.
    sla = replace(sla, exclude=[id for id in sla.exclude if id in catalogue.rows])
    held = _keepable(catalogue, sla, progress.held)
    whole = _after_refusals(market.draft(sla, sla.delay_ms, unavailable), progress.refused)
    problems = [_may_keep(whole, held)]
    require_options(problems[0], sla)
    left_ms = sla.delay_ms - math.fsum(delay for _, delay in held.values())
    if held and 0 <= left_ms < _FEW_CELLS * whole.step_ms:
        sliver = market.draft(sla, max(left_ms, sla.delay_ms * _LEAST_SHARE), unavailable)
        sliver = _must_keep(_after_refusals(sliver, progress.refused), held)
        problems.append(
            replace(sliver, budget_ms=sla.delay_ms, cells=int(left_ms / sliver.step_ms))
        )
    return problems


def _keepable(catalogue: Catalogue, sla: Sla, asks: Sequence[Ask]) -> _Held:
    permitted = catalogue.permitted(sla)
    held = {}
    for ask in asks:
        if (row := catalogue.rows.get(ask.provider)) is not None:
            domain = catalogue.terms[row].domain
            if row in permitted.get(domain, ()):
                held[domain] = row, ask.delay_ms
    return held


def _after_refusals(problem: Problem, asks: Sequence[Ask]) -> Problem:
    catalogue = problem.catalogue
    known = sorted(
        (ask.delay_ms, catalogue.rows[ask.provider])
        for ask in asks
        if ask.provider in catalogue.rows
    )
    if not known:
        return problem
    delays, rows = map(np.array, zip(*known, strict=True))
    chances = problem.curves.acceptance(rows, delays[:, None], problem.throughput_mbps)
    refusals: dict[str, dict[int, Refusal]] = {}
    for (delay, row), chance in zip(known, chances[:, 0].tolist(), strict=True):
        of_domain = refusals.setdefault(catalogue.terms[row].domain, {})
        earlier = of_domain[row].coincidence if row in of_domain else 1.0
        of_domain[row] = Refusal(delay, chance, earlier * (1 - chance))
    menus = (
        menu.after_refusals(refusals[menu.domain], problem.step_ms)
        if menu.domain in refusals
        else menu
        for menu in problem.menus
    )
    return replace(problem, menus=Menus(menus))


def _may_keep(problem: Problem, held: _Held) -> Problem:
    def offer(menu: Menu) -> Menu:
        row, delay_ms = held[menu.domain]
        return menu.holding(row, delay_ms, math.ceil(delay_ms / problem.step_ms))

    return replace(problem, menus=Menus(offer(m) if m.domain in held else m for m in problem.menus))


def _must_keep(problem: Problem, held: _Held) -> Problem:
    def only(menu: Menu) -> Menu:
        # Its delay lies outside the sliver, so it needs no cells.
        return Menu(menu.domain, menu.rows[:0], menu.scores[:0]).holding(*held[menu.domain], 0)

    return replace(problem, menus=Menus(only(m) if m.domain in held else m for m in problem.menus))
