"""Two policies for the Gymnasium environment.

railslice-sim compare --scenario pipes --policy examples/own_policy.py:Emptiest
"""

import numpy as np

from railslice.planning import Load, Planner, Sla
from railslice_sim.gym import Policy


class Emptiest(Policy):
    """Takes the provider in each domain that holds least, and splits the budget evenly."""

    history = 1

    def act(self, observation):
        sizes = self.action_space["provider"].nvec
        by_domain = np.split(observation["held"][:, 0], np.cumsum(sizes)[:-1])
        return {"provider": [held.argmin() for held in by_domain], "share": np.ones(len(sizes))}


class Planned(Policy):
    """Railslice's planner, told nothing but the observations. A baseline to improve on."""

    preset = "default"

    def __init__(self, observation_space, action_space, seed):
        super().__init__(observation_space, action_space, seed)
        sizes = action_space["provider"].nvec
        domains = {f"{d}": [f"{d}-{n}" for n in range(size)] for d, size in enumerate(sizes)}
        self.planner = Planner(domains, preset=self.preset, seed=seed)
        self.step, self.load, self.shared = None, {}, False

    def act(self, observation):
        self.hear(observation)
        if self.step != observation["step"][0]:
            self.step = observation["step"][0]
            self.planner.learn()
        held = zip(self.planner.providers, observation["held"].tolist(), strict=True)
        self.load = {id: Load(int(slices), mbps) for id, (slices, mbps) in held}
        budget_ms, mbps, site = observation["request"]
        sla = Sla(budget_ms, throughput_mbps=mbps or None, site=site_name(site))
        # There is no second attempt, so no room is spared for later requests.
        plan = self.planner.snapshot().at(self.load).plan(sla, explore=True, look_ahead=False)
        return {
            "provider": [int(each.provider.partition("-")[2]) for each in plan.allocations],
            "share": [each.delay_ms / budget_ms for each in plan.allocations],
        }

    def hear(self, observation):
        for row, id in enumerate(self.planner.providers):
            for promised_ms, delivered_ms in news(observation, "deliveries", row):
                self.planner.observe_delivery(id, promised_ms, delivered_ms)
            answers = news(observation, "answers", row)
            self.shared |= not answers[:, 4].all()
            # As in `compare`: where providers share their answers, it learns from those alone.
            delays, mbps, sites, accepted, own = answers[answers[:, 4] != self.shared].T
            load = [self.load[id] if each else None for each in own]
            places = list(map(site_name, sites))
            self.planner.observe_many(
                [id] * len(own), delays, accepted, mbps, load=load, sites=places
            )


def news(observation, kind, row):
    """Return a provider's entries since the last observation, oldest first."""
    return observation[kind][row, : observation[f"new_{kind}"][row]][::-1]


def site_name(number):
    return f"site-{number:g}" if number else None
