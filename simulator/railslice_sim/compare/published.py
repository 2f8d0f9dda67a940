"""What the RAILS paper reports, for its own world."""

from functools import cache

from railslice_controller.world import Scenario, load_scenario

# Of RAES it says that it does about as well as RAILS.
ACCEPTANCE = {"nra": 0.71, "rails": 0.89, "raes": 0.89, "opt": 0.95}
RAILS_TIME_OVER_RAES = 0.316
RUNS = 10


@cache
def _paper() -> Scenario:
    return load_scenario("paper")


def is_published(scenario: Scenario) -> bool:
    """Go by what a scenario says, and not by its name."""
    return scenario.model_dump(exclude={"name"}) == _paper().model_dump(exclude={"name"})


def in_words(method: str) -> str:
    if method not in ACCEPTANCE:
        return "–"
    return f"{'about ' * (method == 'raes')}{ACCEPTANCE[method]}"
