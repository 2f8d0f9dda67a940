"""Plays planning methods against simulated worlds, in process, and scores them with the truth."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from railslice_controller.world import Scenario

__all__ = ["score"]


def score(
    scenario: "Scenario", seed: int, preset: str = "default", steps: int | None = None
) -> float:
    """Return a preset's true first-attempt acceptance, averaged over the steps of one run."""
    # Imported here, so that the baselines and `--help` load without torch.
    from statistics import fmean

    from railslice_sim.compare.methods import Learner
    from railslice_sim.compare.play import play

    method = Learner(preset, preset=preset)
    return fmean(step.true_acceptance for step in play(scenario, seed, method, steps))
