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
    best = np.zeros((len(first), len(second), _CELLS + 1))
    for cells in range(_CELLS + 1):
        products = first[:, None, cells, None] * second[:, : _CELLS + 1 - cells]
        np.maximum(best[..., cells:], products, out=best[..., cells:])
    return best.reshape(-1, _CELLS + 1)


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


def judge(instance: Instance, answer: Plan | InfeasibleError) -> Verdict:
    sla = instance.sla
    allowed, cents = _allowed(instance)
    acceptance = _acceptance(instance)
    good = allowed & (acceptance >= (sla.min_acceptance or 0))
    if isinstance(answer, InfeasibleError):
        return Verdict(feasible=bool(good.any()), wrongly_refused=bool(good.any()))
    rows = np.array([instance.ids.index(each.provider) for each in answer.allocations])
    delays = [each.delay_ms for each in answer.allocations]
    chosen = tuple(rows % instance.providers)
    reached = float(instance.curves.acceptance(rows, np.array(delays)[:, None]).prod())
    broken = (
        not allowed[chosen] or sum(delays) > sla.delay_ms or reached < (sla.min_acceptance or 0)
    )
    shortfall = 0.0
    if good.any() and sla.min_acceptance is not None:
        shortfall = cents[chosen] / cents[good].min() - 1
    elif good.any() and (best := acceptance[good].max()) > 0:
        shortfall = 1 - reached / best
    return Verdict(feasible=True, broken=broken, shortfall=float(shortfall))
