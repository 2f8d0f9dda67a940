import numpy as np

from railslice.planning import Planner, Sla
from railslice.planning.snapshot import beside
from railslice_controller.world import World, load_scenario


def test_whatever_rails_misses_is_explained_and_nothing_else_is():
    world = World(load_scenario("domains-5"), 1000)
    planner = Planner(world.scenario.providers(), preset="paper")
    for step in range(5):
        for id, truth in world.providers.items():
            delays, _, accepted = truth.samples(step)
            planner.observe_many([id] * len(delays), delays, accepted)
        planner.learn()
    snapshot, missed = planner.snapshot(), 0
    for sla in map(Sla, np.linspace(100, 300, 6)):
        best = snapshot.plan(sla)
        others, note = beside(snapshot, best, sla, 2, frozenset())
        beaten = others[0].predicted_acceptance > best.predicted_acceptance
        assert beaten == ("RAILS's local search missed" in (note or ""))
        missed += beaten
    assert missed
