"""From an SLA's terms and the providers' curves to a `Problem`.

The grid depends only on the power of two above the budget. Requests within one such octave use
the same table of scores, so only the first of them pays for the number of providers.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from railslice.planning import grid
from railslice.planning.bid_prices import Quote
from railslice.planning.cache import Cache
from railslice.planning.candidates import CandidateLists, Candidates
from railslice.planning.occupancy.answers import rounded
from railslice.planning.occupancy.beliefs import LoadedCurves
from railslice.planning.plan import InfeasibleError, PluginError
from railslice.planning.problem import Problem
from railslice.planning.promises import Keeping, KeptCurves
from railslice.planning.risk.base import Curves, Floats, Rows
from railslice.planning.sla import Sla
from railslice.planning.terms import Caps, ProviderTable

_CELLS = 256
_MANY_DOMAINS = 12
_ROWS_IN_CACHE = 50
_CACHED_LINES = 8000
_CACHED_CHANCES = 48
_MOST_PREPARED = 2


class _Grid(NamedTuple):
    step_ms: float
    cells: int
    throughput_mbps: float

    def delays_ms(self) -> Floats:
        # One cell more than any budget has, for bounds that round every delay up.
        return np.arange(1, self.cells + 2, dtype=np.float64) * self.step_ms


def _check(curves: Curves, acceptance: Floats, shape: tuple[int, ...]) -> None:
    """Name a fault in a user's own model, which would otherwise become a strange plan."""
    name = f"{type(curves).__name__}.acceptance"
    if not isinstance(acceptance, np.ndarray) or acceptance.shape != shape:
        raise PluginError(f"{name} must return an array shaped (rows, delays)")
    if not (acceptance.min() > -1e-6 and acceptance.max() < 1 + 1e-6):
        raise PluginError(f"{name} must return probabilities from 0 to 1")


class ScoreTables:
    """One set of curves, tabulated on the grids that requests have used."""

    def __init__(self, providers: ProviderTable, curves: Curves, seed: tuple[int, ...]) -> None:
        self.providers = providers
        self.curves = curves
        self.seed = seed
        size = min(max(_CACHED_LINES // (len(providers.terms) + 1), 4), 32)
        self._tables = Cache[Floats](size)
        self._candidates = Cache[CandidateLists](size)
        self._rows = Cache[dict[str, Rows]](size)
        self._chances = Cache[Floats](_CACHED_CHANCES)

    def prepare_like(self, earlier: "ScoreTables") -> None:
        """Tabulate the grids last used on `earlier`. One with a throughput is seldom used again."""
        used = dict.fromkeys(on for on, *_ in earlier._candidates.newest_keys())
        plain = [on for on in used if not on.throughput_mbps]
        for on in plain[:_MOST_PREPARED]:
            self._table(on)

    def candidates(
        self, on: _Grid, cells: int, sla: Sla, unavailable: frozenset[str]
    ) -> CandidateLists:
        """Return the lists of a request that needs scores for up to `cells` cells."""
        return self._candidates.get(
            (on, sla.domains, sla.pin, sla.exclude, unavailable),
            lambda: _lists(self.rows(sla, unavailable), self._table(on)),
        )

    def rows(self, sla: Sla, unavailable: frozenset[str]) -> dict[str, Rows]:
        """Return those of each domain that may be asked."""

        def find() -> dict[str, Rows]:
            closed = set(map(self.providers.rows.get, unavailable))
            return {
                domain: np.array([row for row in members if row not in closed], dtype=np.intp)
                for domain, members in self.providers.eligible(sla).items()
            }

        return self._rows.get((sla.domains, sla.pin, sla.exclude, unavailable), find)

    def chances(self, on: _Grid) -> Floats:
        """Return every row's acceptance from one cell up, in single precision."""
        return self._chances.get(
            on, lambda: np.concatenate(list(self._blocks(on)), dtype=np.float32)
        )

    def _table(self, on: _Grid) -> Floats:
        return self._tables.get(
            on, lambda: _scored(self._blocks(on), len(self.providers.terms), on.cells)
        )

    def _blocks(self, on: _Grid) -> Iterator[Floats]:
        """Yield acceptance for a few rows at a time, which stay in the processor's cache."""
        count, delays_ms = len(self.providers.terms), on.delays_ms()
        for start in range(0, count, _ROWS_IN_CACHE):
            rows = np.arange(start, min(start + _ROWS_IN_CACHE, count))
            acceptance = self.curves.acceptance(rows, delays_ms, on.throughput_mbps)
            _check(self.curves, acceptance, (len(rows), len(delays_ms)))
            yield acceptance


class LoadedTables:
    """The scores of one request at the load of its moment, which no other request shares.

    The dear part, the plain curves, is shared by taking them at a rounded throughput. Only the
    choice of providers rests on that: the delays and predictions come from the exact `curves`.
    """

    def __init__(self, plain: ScoreTables, curves: LoadedCurves, keeping: Keeping | None) -> None:
        self._plain = plain
        self.providers, self.seed = plain.providers, plain.seed
        self._loaded, self._keeping = curves.over(plain.curves), keeping
        self.curves = KeptCurves(self._loaded, keeping) if keeping else self._loaded

    def candidates(
        self, on: _Grid, cells: int, sla: Sla, unavailable: frozenset[str]
    ) -> CandidateLists:
        rows = self._plain.rows(sla, unavailable)
        plain = self._plain.chances(on._replace(throughput_mbps=float(rounded(on.throughput_mbps))))
        chances = self._loaded.table(on.delays_ms(), plain[:, : cells + 1])
        if self._keeping:
            chances *= self._keeping.chances(np.arange(len(chances)), on.delays_ms()[: cells + 1])
        return _lists(rows, _scored([chances], len(chances), cells))


def _scored(blocks: Iterable[Floats], rows: int, cells: int) -> Floats:
    counts = np.arange(1, cells + 2, dtype=np.float64)
    table, start = np.empty((rows, cells + 2)), 0
    table[:, 0] = -np.inf
    for block in blocks:
        grid.score(block, counts / counts[-1], out=table[start : start + len(block), 1:])
        start += len(block)
    return table


def _lists(rows: dict[str, Rows], table: Floats) -> CandidateLists:
    return CandidateLists(Candidates(domain, each, table[each]) for domain, each in rows.items())


@dataclass(frozen=True)
class Formulation:
    """One SLA, ready to be posed at any budget.

    Plans are chosen by the curves of `tables`, which may favour providers that are worth trying,
    and their predictions come from the `honest` ones. With a `quote`, plans look ahead, and with
    `spare_attempts` they risk a refusal for a lower price.
    """

    sla: Sla
    unavailable: frozenset[str]
    tables: ScoreTables | LoadedTables
    honest: Curves = field(compare=False)
    quote: Quote | None = field(default=None, compare=False)
    spare_attempts: int = 0

    def problem(self, budget_ms: float) -> Problem:
        """Return the problem of meeting the SLA within `budget_ms`, but for `min_acceptance`."""
        return self.checked(self.draft(budget_ms))

    def draft(self, budget_ms: float) -> Problem:
        """As `problem`, but a domain may have no candidates."""
        sla, tables = self.sla, self.tables
        many = len(sla.domains or tables.providers.domains) > _MANY_DOMAINS
        cells = 2 * _CELLS if many else _CELLS
        octave = 2.0 ** math.ceil(math.log2(budget_ms))
        on = _Grid(octave / cells, cells, sla.throughput_mbps or 0.0)
        needed = int(budget_ms / on.step_ms)
        return Problem(
            budget_ms,
            on.step_ms,
            needed,
            tables.candidates(on, needed, sla, self.unavailable),
            tables.providers,
            tables.curves,
            on.throughput_mbps,
            tables.seed,
            Caps.of(sla),
        )

    def checked(self, problem: Problem) -> Problem:
        """Return `problem`, or raise `InfeasibleError` if some domain has nobody to ask."""
        providers = problem.providers
        for domain in (each.domain for each in problem.menus if not len(each.rows)):
            if any(providers.terms[providers.rows[id]].domain == domain for id in self.sla.pin):
                raise InfeasibleError(f"no pinned provider in {domain!r} is available", "pin")
            raise InfeasibleError(f"no provider in {domain!r} is available")
        return problem
