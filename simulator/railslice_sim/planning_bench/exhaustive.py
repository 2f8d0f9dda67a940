"""Judges plans against every selection of providers. It shares no code with the solvers."""

import functools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from railslice.planning import InfeasibleError, Plan
from railslice.planning.risk.base import Floats
from railslice_sim.planning_bench.instances import Instance

_CELLS = 300
# An SLA's availability is a float, so it is its decimal value only to this precision.
_FLOAT_PRECISION = Fraction(1, 10**15)


@dataclass(frozen=True)
class Verdict:
    """`shortfall` is the share of the best acceptance lost, or of the least cost added."""

    feasible: bool
    broken: bool = False
    wrongly_refused: bool = False
    shortfall: float = 0.0


def _joined(first: Floats, second: Floats) -> Floats:
    """Return the best product at every number of cells, for every pair of lines."""
    left = np.repeat(first, len(second), axis=0).T.copy()
    right = np.tile(second, (len(first), 1)).T.copy()
    best = np.zeros_like(left)
    for cells in np.flatnonzero(left.any(axis=1)).tolist():
        np.maximum(best[cells:], left[cells] * right[: _CELLS + 1 - cells], out=best[cells:])
    return best.T.copy()


def _acceptance(instance: Instance) -> Floats:
    """Return every selection's best acceptance, with one axis per domain."""
    delays = np.linspace(0, instance.sla.delay_ms, _CELLS + 1)
    lines = instance.curves.acceptance(np.arange(len(instance.ids)), delays)
    tables = np.split(lines, instance.domains)
    half = instance.domains // 2
    front = functools.reduce(_joined, tables[:half]) if half else np.ones((1, _CELLS + 1))
    back = functools.reduce(_joined, tables[half:])[:, ::-1]
    best = np.array([(line * back).max(axis=1) for line in front])
    return best.reshape((instance.providers,) * instance.domains)


def _allowed(instance: Instance) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Return which selections meet the terms, in whole numbers, and their costs in cents."""
    sla, domains, providers = instance.sla, instance.domains, instance.providers
    picks = np.indices((providers,) * domains)
    rows = [picks[domain] + domain * providers for domain in range(domains)]

    def uses(row: int) -> NDArray[np.bool_]:
        return np.asarray(rows[row // providers] == row)

    cents = np.array(instance.cents)[rows].sum(axis=0)
    allowed = np.ones(cents.shape, dtype=bool)
    if sla.max_cost is not None:
        allowed &= cents <= round(sla.max_cost * 100)
    if sla.availability is not None:
        parts = np.array([round(each * 1000) for each in instance.availability], dtype=object)
        needed = Fraction(sla.availability) / 100 * (1 - _FLOAT_PRECISION) * 100_000**domains
        allowed &= parts[rows].prod(axis=0) >= int(needed)
    for row, other in instance.barred:
        allowed &= ~(uses(row) & uses(other))
    for provider in sla.pin:
        allowed &= uses(instance.ids.index(provider))
    for provider in sla.exclude:
        allowed &= ~uses(instance.ids.index(provider))
    return allowed, cents


class Judge:
    """Knows every selection of one instance: whether it meets the terms, and the best it can do."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._allowed, self._cents = _allowed(instance)
        self._acceptance = np.zeros(self._allowed.shape)
        if self._allowed.any():
            self._acceptance = _acceptance(instance)
        self._good = self._allowed & (self._acceptance >= (instance.sla.min_acceptance or 0))

    def verdict(self, answer: Plan | InfeasibleError) -> Verdict:
        instance, sla, good = self._instance, self._instance.sla, self._good
        feasible = bool(good.any())
        if isinstance(answer, InfeasibleError):
            return Verdict(feasible, wrongly_refused=feasible, shortfall=float(feasible))
        rows = np.array([instance.ids.index(each.provider) for each in answer.allocations])
        delays = [each.delay_ms for each in answer.allocations]
        chosen = tuple(rows % instance.providers)
        reached = float(instance.curves.acceptance(rows, np.array(delays)[:, None]).prod())
        broken = (
            not self._allowed[chosen]
            or sum(delays) > sla.delay_ms
            or reached < (sla.min_acceptance or 0)
        )
        shortfall = 0.0
        if feasible and sla.min_acceptance is not None:
            shortfall = self._cents[chosen] / self._cents[good].min() - 1
        elif feasible and (best := self._acceptance[good].max()) > 0:
            shortfall = 1 - reached / best
        # Off the grid, a plan can reach a `min_acceptance` that this search just misses.
        return Verdict(feasible or not broken, broken, shortfall=float(shortfall))
