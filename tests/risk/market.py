"""Providers that are plain functions, and a broker that has only its own requests to learn from."""

import math

import numpy as np

from railslice.planning import Planner, Sla


def queue(threshold_ms, size_ms=5.0):
    return lambda delay: -np.expm1(-np.maximum(delay - threshold_ms, 0) / size_ms)


def hard(threshold_ms):
    return lambda delay: 1.0 * (np.asarray(delay) >= threshold_ms)


def flat(chance):
    return lambda delay: chance + 0.0 * delay


class Market:
    """`curves` maps ids of the form DOMAIN-N to acceptance, and may be changed at any time."""

    def __init__(self, curves, seed=0, **options):
        self.curves = {}
        self.planner = Planner(**options)
        self.rng = np.random.default_rng(seed)
        self.asked = []
        for id, curve in curves.items():
            self.join(id, curve)

    def join(self, id, curve):
        self.curves[id] = curve
        self.planner.add_provider(id, id.partition("-")[0])

    def share(self, low_ms, high_ms, count=30, rounds=1, flipped=0.0, ids=None):
        """Learn from answers to other customers."""
        for _ in range(rounds):
            for id in ids or self.curves:
                delays = self.rng.uniform(low_ms, high_ms, count)
                accepted = self.rng.random(count) < self.curves[id](delays)
                wrong = self.rng.random(count) < flipped
                self.planner.observe_many([id] * count, delays, accepted ^ wrong)
            self.planner.learn()

    def request(self, budget_ms, rounds=1):
        """Place one request a round, and return their mean true acceptance."""
        chances = []
        for _ in range(rounds):
            plan = self.planner.snapshot().plan(Sla(budget_ms), explore=True)
            for share in plan.allocations:
                accepted = self.rng.random() < self.curves[share.provider](share.delay_ms)
                self.planner.observe(share.provider, share.delay_ms, bool(accepted))
                self.asked.append(share.provider)
            self.planner.learn()
            chances.append(self.truth(plan))
        return np.mean(chances)

    def truth(self, plan):
        return math.prod(self.curves[share.provider](share.delay_ms) for share in plan.allocations)

    def believed(self, id, *delays_ms):
        return self.planner.snapshot().provider_curves([id], delays_ms)[0][0]
