"""A short guard on the benchmark's worlds; docs/benchmarks/quality.md has the full figures."""

from statistics import fmean

import pytest

from railslice_controller.world import World, load_scenario
from railslice_sim.compare import score
from railslice_sim.compare.baselines import optimum


@pytest.mark.parametrize(
    ("name", "preset", "gap"),
    [
        ("paper", "paper", 0.09),
        ("paper", "default", 0.025),
        ("scale-small", "default", 0.025),
        ("mixed-scales", "default", 0.025),
        ("outages", "default", 0.03),
        ("tiers", "default", 0.12),
        ("throughput", "default", 0.05),
    ],
)
@pytest.mark.slow
def test_plans_come_close_to_the_optimum(name, preset, gap):
    scenario = load_scenario(name)
    best = fmean(optimum(World(scenario, 1000), step) for step in range(0, 30, 3))
    assert best - gap < score(scenario, 1000, preset, steps=30) < best + 0.02
