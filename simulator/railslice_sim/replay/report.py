import json
import time
from statistics import fmean

from rich.console import Console
from rich.table import Table
from rich.text import Text

from railslice_sim.compare.baselines import naive, optimum
from railslice_sim.progress import progress_bar
from railslice_sim.replay.player import Player


async def play_and_report(player: Player, steps: int, as_json: bool) -> None:
    started = time.perf_counter()
    played = []
    with progress_bar(f"Replaying {player.scenario.name}", steps) as advance:
        async for step in player.play(steps):
            played.append(step)
            advance(len(played))
    result = {
        "scenario": player.scenario.name,
        "steps": steps,
        "nra": fmean(naive(player.world, each.step, each.held) for each in played),
        "railslice": fmean(each.true_acceptance for each in played),
        "opt": fmean(optimum(player.world, each.step, each.held) for each in played),
        "predicted": fmean(each.predicted_acceptance for each in played),
        "admitted": sum(each.admitted for each in played),
        "seconds": time.perf_counter() - started,
    }
    if as_json:
        print(json.dumps(result, indent=2))
        return
    table = Table("method", "true acceptance of the first attempt")
    table.add_row("NRA: random providers, even split", f"{result['nra']:.3f}")
    table.add_row("Railslice, over HTTP", f"{result['railslice']:.3f}", style="bold")
    table.add_row("OPT: knows the true curves", f"{result['opt']:.3f}")
    summary = (
        f"{result['admitted']} of {steps} slices admitted, with retries, by "
        f"{len(player.world.providers)} providers in {result['seconds']:.1f} s."
    )
    Console().print(table, Text(summary))
