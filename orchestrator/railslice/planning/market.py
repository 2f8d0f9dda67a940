"""Turns requests into problems, sharing the tabulated curves among them.

The grid depends only on the power of two above the budget. Requests within one such octave use
the same table, so only the first of them pays for the number of providers.
"""

import math
from typing import NamedTuple

import numpy as np

from railslice.planning import grid
from railslice.planning.catalogue import Catalogue, loss_of
from railslice.planning.memo import Memo
from railslice.planning.menu import Menu, Menus
from railslice.planning.plan import InfeasibleError
from railslice.planning.problem import Problem
from railslice.planning.risk.base import Curves, Floats
from railslice.planning.sla import Sla
from railslice_proto.errors import InputError

_CELLS = 256
_MANY_DOMAINS = 12
_ROWS_IN_CACHE = 50
_CACHED_LINES = 8000
_MOST_PREPARED = 2


class _Grid(NamedTuple):
    step_ms: float
    cells: int
    throughput_mbps: float


def _check(curves: Curves, acceptance: Floats, shape: tuple[int, ...]) -> None:
    """Name a fault in a user's own model, which would otherwise become a strange plan."""
    name = f"{type(curves).__name__}.acceptance"
    if not isinstance(acceptance, np.ndarray) or acceptance.shape != shape:
        raise InputError(f"{name} must return an array shaped (rows, delays)")
    if not (acceptance.min() > -1e-6 and acceptance.max() < 1 + 1e-6):
        raise InputError(f"{name} must return probabilities from 0 to 1")


def require_options(problem: Problem, sla: Sla) -> None:
    """Raise `InfeasibleError` if some domain has nobody who can be asked."""
    catalogue = problem.catalogue
    for menu in problem.menus:
        if not len(menu.rows):
            if any(catalogue.terms[catalogue.rows[id]].domain == menu.domain for id in sla.pin):
                raise InfeasibleError(f"no pinned provider in {menu.domain!r} is available", "pin")
            raise InfeasibleError(f"no provider in {menu.domain!r} is available")


class Market:
    """One snapshot's providers under one set of curves."""

    def __init__(self, catalogue: Catalogue, curves: Curves, seed: tuple[int, ...]) -> None:
        self.catalogue = catalogue
        self.curves = curves
        self._seed = seed
        size = min(max(_CACHED_LINES // (len(catalogue.terms) + 1), 4), 32)
        self._tables = Memo[Floats](size)
        self._menus = Memo[Menus](size)

    def prepare_like(self, earlier: "Market") -> None:
        """Tabulate the grids last used on `earlier`. One with a throughput is seldom used again."""
        used = dict.fromkeys(on for on, *_ in earlier._menus.newest_keys())
        plain = [on for on in used if not on.throughput_mbps]
        for on in plain[:_MOST_PREPARED]:
            self._table(on)

    def problem(self, sla: Sla, budget_ms: float, unavailable: frozenset[str]) -> Problem:
        """Return the problem of meeting `sla` within `budget_ms`, leaving out `min_acceptance`."""
        problem = self.draft(sla, budget_ms, unavailable)
        require_options(problem, sla)
        return problem

    def draft(self, sla: Sla, budget_ms: float, unavailable: frozenset[str]) -> Problem:
        """As `problem`, but a menu may be empty."""
        many = len(sla.domains or self.catalogue.domains) > _MANY_DOMAINS
        cells = 2 * _CELLS if many else _CELLS
        octave = 2.0 ** math.ceil(math.log2(budget_ms))
        on = _Grid(octave / cells, cells, sla.throughput_mbps or 0.0)
        menus = self._menus.get(
            (on, sla.domains, sla.pin, sla.exclude, unavailable),
            lambda: self._open_menus(sla, on, unavailable),
        )
        return Problem(
            budget_ms,
            on.step_ms,
            int(budget_ms / on.step_ms),
            menus,
            self.catalogue,
            self.curves,
            on.throughput_mbps,
            self._seed,
            math.inf if sla.max_cost is None else sla.max_cost,
            math.inf if sla.availability is None else loss_of(sla.availability),
        )

    def _table(self, on: _Grid) -> Floats:
        return self._tables.get(on, lambda: self._tabulate(on))

    def _tabulate(self, on: _Grid) -> Floats:
        # One cell more than any budget has, for bounds that round every delay up.
        counts = np.arange(1, on.cells + 2, dtype=np.float64)
        table = np.empty((len(self.catalogue.terms), on.cells + 2))
        table[:, 0] = -np.inf
        for start in range(0, len(table), _ROWS_IN_CACHE):
            block = table[start : start + _ROWS_IN_CACHE, 1:]
            rows = np.arange(start, start + len(block))
            acceptance = self.curves.acceptance(rows, counts * on.step_ms, on.throughput_mbps)
            _check(self.curves, acceptance, block.shape)
            block[:] = grid.score(acceptance, counts / counts[-1])
        return table

    def _open_menus(self, sla: Sla, on: _Grid, unavailable: frozenset[str]) -> Menus:
        permitted = self.catalogue.permitted(sla)
        table = self._table(on)
        closed = set(map(self.catalogue.rows.get, unavailable))
        menus = []
        for domain, candidates in permitted.items():
            rows = np.array([row for row in candidates if row not in closed], dtype=np.intp)
            menus.append(Menu(domain, rows, table[rows]))
        return Menus(menus)
