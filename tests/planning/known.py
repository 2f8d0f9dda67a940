"""Planners whose curves are given, so that the right answer is known."""

import numpy as np

from railslice.planning import Ask, Planner
from railslice_sim.planning_bench.instances import KnownModel, Ramps


def ramps(thresholds, rate=0.2, ceiling=1.0):
    thresholds = np.array(thresholds, dtype=float)
    return Ramps(thresholds, np.ones_like(thresholds) * rate, np.ones_like(thresholds) * ceiling)


def known_planner(domains, *, rate=0.2, ceiling=1.0, terms=None, **options):
    """Make a planner from {"a": [threshold of a0, threshold of a1], ...}; `terms` are by id."""
    curves = ramps([each for listed in domains.values() for each in listed], rate, ceiling)
    planner = Planner(risk_model=KnownModel(curves), **options)
    for domain, thresholds in domains.items():
        for index in range(len(thresholds)):
            provider = f"{domain}{index}"
            planner.add_provider(provider, domain, **(terms or {}).get(provider, {}))
    return planner


def providers(plan):
    return [allocation.provider for allocation in plan.allocations]


def delays(plan):
    return [allocation.delay_ms for allocation in plan.allocations]


def asks(plan):
    return [Ask(allocation.provider, allocation.delay_ms) for allocation in plan.allocations]
