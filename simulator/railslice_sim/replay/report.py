"""Replays beside the methods that know nothing and everything."""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from railslice.settings import PRESETS
from railslice_controller.world import World
from railslice_proto.errors import InputError
from railslice_sim.compare.baselines import naive, optimum
from railslice_sim.compare.published import is_published
from railslice_sim.progress import progress_bar
from railslice_sim.replay.player import Played, Player
from railslice_sim.stack.web import RunningMethod


@dataclass(frozen=True)
class Replay:
    method: RunningMethod
    world: World
    steps: int
    played: list[Played]
    seconds: float

    def figures(self) -> dict[str, Any]:
        return {
            **self.method._asdict(),
            "acceptance": fmean(each.true_acceptance for each in self.played),
            "predicted": fmean(each.predicted_acceptance for each in self.played),
            "admitted": sum(each.admitted for each in self.played),
            "seconds": self.seconds,
        }

    def in_process(self, name: str) -> float:
        """Return another method's first-attempt acceptance over the same steps."""
        from railslice_sim.compare.methods import choose_methods
        from railslice_sim.compare.play import play

        (method,), first, last = choose_methods([name]), self.played[0], self.played[-1]
        run = play(self.world.scenario, self.world.seed, method, last.step + 1, first.step)
        return fmean(step.true_acceptance for step in run)

    def yardsticks(self) -> tuple[float, float]:
        """Return the first-attempt acceptance of a method that knows nothing, and of an oracle."""
        if self.world.rules:
            # Where providers fill up, each method has to live with its own past choices.
            return self.in_process("random-retry"), self.in_process("slowest-fit")
        nra, opt = (
            fmean(score(self.world, x.step, x.held) for x in self.played)
            for score in (naive, optimum)
        )
        return nra, opt


async def record(player: Player, method: RunningMethod, steps: int) -> Replay:
    started = time.perf_counter()
    played = []
    with progress_bar(method.name, steps) as advance:
        async for step in player.play(steps):
            played.append(step)
            advance(step.step - played[0].step + 1)
    if not played:
        raise InputError(f"{player.scenario.name} has no request in these steps; give more --steps")
    return Replay(method, player.world, steps, played, time.perf_counter() - started)


def report(replays: Sequence[Replay], as_json: bool = False) -> None:
    last, rows = replays[-1], [each.figures() for each in replays]
    scenario, requests = last.world.scenario, len(last.played)
    nra, opt = last.yardsticks()
    served = next((row["acceptance"] for row in rows if row["name"] == PRESETS["paper"]), None)
    rails = last.in_process("rails") if served is None and is_published(scenario) else served
    if as_json:
        result = {"scenario": scenario.name, "steps": last.steps, "requests": requests}
        # Scripts read the served method's score from `railslice`, whichever method that is.
        result |= {"nra": nra, "rails": rails, "railslice": rows[-1]["acceptance"], "opt": opt}
        result |= {name: rows[-1][name] for name in ("preset", "predicted", "admitted", "seconds")}
        print(json.dumps(result | {"replays": rows}, indent=2))
        return
    table = Table("method", "first attempt", "admitted")
    table.add_row("NRA: random providers, even split", f"{nra:.3f}")
    if served is None and rails is not None:
        table.add_row("RAILS as published, in process", f"{rails:.3f}")
    for row in rows:
        tries = {None: "", 1: ", in 1 attempt"}.get(row["max_attempts"], ", with retries")
        name, admitted = Text(f"{row['name']}, over HTTP"), f"{row['admitted']}{tries}"
        table.add_row(name, f"{row['acceptance']:.3f}", admitted, style="bold")
    best = "Oracle: slowest that fits" if scenario.rule else "OPT: knows the true curves"
    table.add_row(best, f"{opt:.3f}")
    summary = (
        f"{requests} requests to {len(last.world.providers)} providers in the world "
        f"{scenario.name}, in {sum(each.seconds for each in replays):.1f} s.\n"
        "First attempt: the true chance that every domain accepts the first plan."
    )
    Console().print(table, Text(summary))
