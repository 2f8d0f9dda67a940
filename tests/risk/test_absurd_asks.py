"""One client's refused asks must not lower the chance of the asks that a provider does serve."""

import numpy as np
import pytest

from railslice.planning import Planner

FLOOR_MS, CAPACITY_MBPS = 10, 1000
# Each is a range of delays, and one of throughputs.
ABSURD = {
    "too large": ((50, 50), (5000, 5000)),
    "a little too large": ((30, 80), (1050, 1500)),
    "of any size": ((20, 200), (2000, 1e6)),
    "too short": ((0.001, 2), (1, 1)),
    "a little too short": ((8, 9.9), (1, 1)),
    "both": ((0.5, 9), (2000, 9000)),
}
# Rounds, the answers in each, their delays and their throughputs.
PASTS = {
    "a few thin slices": (8, 1, (45, 55), (1, 1)),
    "all sizes": (15, 10, (3, 100), (1, 2000)),
    "no throughput": (1, 200, (3, 100), (0, 0)),
}


class Provider:
    def __init__(self):
        self.planner = Planner({"a": ["x"]})
        self.rng = np.random.default_rng(0)

    def ask(self, count, delays_ms, throughputs_mbps):
        delays, sizes = (self.rng.uniform(*each, count) for each in (delays_ms, throughputs_mbps))
        accepted = (delays >= FLOOR_MS) & (sizes <= CAPACITY_MBPS)
        self.planner.observe_many(["x"] * count, delays, accepted, sizes)

    def serve(self, rounds, *asks):
        for _ in range(rounds):
            self.ask(*asks)
            self.planner.learn()

    def chance(self, throughput_mbps=1):
        return self.planner.plan(50, throughput_mbps=throughput_mbps).predicted_acceptance


@pytest.mark.parametrize("past", PASTS)
@pytest.mark.parametrize("absurd", ABSURD)
@pytest.mark.parametrize(("rounds", "burst"), [(1, 20), (1, 5000), (12, 40)])
@pytest.mark.slow
def test_refused_asks_leave_the_chance_of_a_modest_one(past, absurd, rounds, burst):
    provider = Provider()
    provider.serve(*PASTS[past])
    before = provider.chance()
    provider.serve(rounds, burst, *ABSURD[absurd])
    assert before > 0.9
    assert provider.chance() > before - 0.02


@pytest.mark.parametrize("absurd", ["too large", "too short"])
@pytest.mark.slow
def test_nor_do_they_wear_it_down_over_hundreds_of_rounds(absurd):
    provider = Provider()
    provider.serve(*PASTS["all sizes"])
    before = provider.chance(300)
    provider.serve(300, 1, *ABSURD[absurd])
    assert provider.chance(300) > before - 0.02 > 0.9


@pytest.mark.parametrize("absurd", ABSURD)
@pytest.mark.parametrize("rounds", [1, 6])
def test_nor_when_they_come_among_other_asks_from_the_first_round_on(absurd, rounds):
    quiet, flooded = Provider(), Provider()
    for _ in range(rounds):
        for provider in quiet, flooded:
            provider.ask(10, (45, 55), (1, 1))
        flooded.ask(400, *ABSURD[absurd])
        quiet.planner.learn()
        flooded.planner.learn()
    assert flooded.chance() > quiet.chance() - 0.02 > 0.9


def test_they_still_teach_the_limit_and_an_outage_is_still_noticed():
    provider = Provider()
    provider.serve(*PASTS["a few thin slices"])
    provider.serve(1, 20, *ABSURD["too large"])
    assert provider.chance(5000) < 0.1
    provider.planner.observe_many(["x"] * 5, [55] * 5, [False] * 5, [1] * 5)
    provider.planner.learn()
    assert provider.chance() < 0.3
