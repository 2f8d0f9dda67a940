"""Whole runs, each drawn from its seed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.simulation.crowding import crowding
from tests.simulation.run import simulate

QUICK, ALL = range(6), range(200)
# Each of these has failed once. They stay, although a change to the simulator changes their runs.
ONCE_FAILED = (37, 66, 99, 102, 185, 190, 323, 796, 835, 853, 2685, 3980)


@pytest.mark.parametrize(
    "seed",
    [
        seed if seed in QUICK else pytest.param(seed, marks=pytest.mark.slow)
        for seed in sorted({*ALL, *ONCE_FAILED})
    ],
)
def test_seed(seed):
    result = simulate(seed)
    assert not result.failures, result.report()


@pytest.mark.parametrize(
    "seed", [seed if seed < 2 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(24)]
)
def test_crowded_seed(seed):
    result = simulate(seed, crowding)
    assert not result.failures, result.report(" --crowded")


@pytest.mark.slow
def test_a_seed_repeats_exactly_in_another_process_and_after_other_runs():
    def printed(seed):
        command = [sys.executable, "-m", "tests.simulation", "--seed", str(seed)]
        environment = os.environ | {"PYTHONHASHSEED": str(seed + 1)}
        root = Path(__file__).parents[2]
        return subprocess.run(command, cwd=root, env=environment, capture_output=True).stdout

    timelines = {seed: simulate(seed).timeline for seed in (3, 4, 5)}
    assert len(set(timelines.values())) == 3
    for seed, timeline in timelines.items():
        assert printed(seed).decode() == f"{timeline}\n"
