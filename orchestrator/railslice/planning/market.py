"""Turns requests into problems, sharing the tabulated curves among them.

The grid depends only on the power of two above the budget. Requests within one such octave use
the same table, so a plan's cost does not grow with the number of providers.
"""

import math
from dataclasses import dataclass

import numpy as np

from railslice.planning import grid
from railslice.planning.catalogue import Catalogue
from railslice.planning.memo import Memo
from railslice.planning.menu import Menu, Menus, Refusal
from railslice.planning.problem import Problem
from railslice.planning.risk.base import Curves, Floats
from railslice.planning.sla import Progress, Sla
from railslice_proto.errors import InputError

_CELLS = 256
_MANY_DOMAINS = 12
_CACHED_LINES = 8000


@dataclass(frozen=True)
class _Grid:
    step_ms: float
    cells: int
    throughput_mbps: float


class Market:
    """One snapshot's providers under one set of curves."""

    def __init__(self, catalogue: Catalogue, curves: Curves, seed: tuple[int, ...]) -> None:
        self.catalogue = catalogue
        self.curves = curves
        self._seed = seed
        size = min(max(_CACHED_LINES // (len(catalogue.terms) + 1), 4), 32)
        self._tables = Memo[Floats](size)
        self._menus = Memo[Menus](size)

    def problem(
        self,
        sla: Sla,
        budget_ms: float,
        unavailable: frozenset[str],
        progress: Progress | None = None,
    ) -> Problem:
        """Return the problem of meeting `sla` within `budget_ms`, leaving out `min_acceptance`."""
        domains = sla.domains or self.catalogue.domains
        held = self._held(sla, progress) if progress else {}
        fixed = progress is not None and progress.fixed
        free_ms = budget_ms - (math.fsum(delay for _, delay in held.values()) if fixed else 0)
        cells = _CELLS * (2 if len(domains) > _MANY_DOMAINS else 1)
        octave = 2.0 ** math.ceil(math.log2(free_ms if free_ms > 0 else budget_ms))
        on = _Grid(octave / cells, cells, sla.throughput_mbps or 0.0)
        menus = self._menus.get(
            (on.step_ms, on.throughput_mbps, sla.domains, sla.pin, sla.exclude, unavailable),
            lambda: self._open_menus(sla, on, unavailable),
        )
        if progress:
            menus = self._retry_menus(menus, on, progress, held)
        for menu in menus:
            if not len(menu.rows):
                self.catalogue.raise_unavailable(menu.domain, sla)
        if free_ms < -budget_ms * 1e-15:
            raise InputError("progress: the held delays exceed the budget")
        return Problem(
            budget_ms,
            on.step_ms,
            max(int(free_ms / on.step_ms), 0),
            menus,
            self.catalogue,
            self.curves,
            on.throughput_mbps,
            self._seed,
            math.inf if sla.max_cost is None else sla.max_cost,
            math.inf if sla.availability is None else -math.log(sla.availability / 100),
        )

    def _tabulate(self, on: _Grid) -> Floats:
        # One cell more than any budget has, for bounds that round every delay up.
        counts = np.arange(1, on.cells + 2)
        rows = np.arange(len(self.catalogue.terms))
        acceptance = self.curves.acceptance(rows, counts * on.step_ms, on.throughput_mbps)
        table = np.empty((len(rows), on.cells + 2))
        table[:, 0] = -np.inf
        table[:, 1:] = grid.score(acceptance, counts / counts[-1])
        return table

    def _open_menus(self, sla: Sla, on: _Grid, unavailable: frozenset[str]) -> Menus:
        permitted = self.catalogue.permitted(sla)
        table = self._tables.get(on, lambda: self._tabulate(on))
        closed = set(map(self.catalogue.rows.get, unavailable))
        menus = []
        for domain, candidates in permitted.items():
            rows = np.array([row for row in candidates if row not in closed], dtype=np.intp)
            menus.append(Menu(domain, rows, table[rows]))
        return Menus(menus)

    def _held(self, sla: Sla, progress: Progress) -> dict[str, tuple[int, float]]:
        """Return the row and delay of each domain's held ask, if the SLA lets it be kept."""
        catalogue = self.catalogue
        restricted = (sla.pin or sla.exclude) and not progress.fixed
        permitted = catalogue.permitted(sla) if restricted else None
        held = {}
        for ask in progress.held:
            if (row := catalogue.rows.get(ask.provider)) is None:
                continue
            domain = catalogue.terms[row].domain
            if domain in (sla.domains or catalogue.domains) and (
                permitted is None or row in permitted[domain]
            ):
                held[domain] = row, ask.delay_ms
        return held

    def _refusals(self, progress: Progress, on: _Grid) -> dict[str, dict[int, Refusal]]:
        loosest: dict[int, float] = {}
        for ask in progress.refused:
            if (row := self.catalogue.rows.get(ask.provider)) is not None:
                loosest[row] = max(ask.delay_ms, loosest.get(row, 0.0))
        refusals: dict[str, dict[int, Refusal]] = {}
        if loosest:
            delays = np.array([[delay] for delay in loosest.values()])
            chances = self.curves.acceptance(np.array(list(loosest)), delays, on.throughput_mbps)
            for (row, delay), chance in zip(loosest.items(), chances[:, 0].tolist(), strict=True):
                domain = self.catalogue.terms[row].domain
                refusals.setdefault(domain, {})[row] = Refusal(delay, chance)
        return refusals

    def _retry_menus(
        self, menus: Menus, on: _Grid, progress: Progress, held: dict[str, tuple[int, float]]
    ) -> Menus:
        refusals = self._refusals(progress, on)
        changed = []
        for menu in menus:
            if menu.domain in refusals:
                menu = menu.after_refusals(refusals[menu.domain], on.step_ms)
            if menu.domain in held:
                row, delay = held[menu.domain]
                if progress.fixed:
                    # Its delay is already taken off the budget, so it needs no cells.
                    menu = Menu(menu.domain, menu.rows[:0], menu.scores[:0]).holding(row, delay, 0)
                else:
                    menu = menu.holding(row, delay, math.ceil(delay / on.step_ms))
            changed.append(menu)
        return Menus(changed)
