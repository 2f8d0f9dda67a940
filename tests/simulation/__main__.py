"""`python -m tests.simulation`: run many seeds, or show one."""

import gc
import os
import sys
import time
from collections import Counter
from functools import partial
from multiprocessing import Pool
from typing import Annotated

import typer


def _simulate(crowded, seed):
    from tests.simulation.crowding import crowding
    from tests.simulation.run import simulate

    return simulate(seed, crowding if crowded else None)


def _summary(crowded, seed):
    return _simulate(crowded, seed)._replace(timeline="")


def main(
    seeds: Annotated[int, typer.Option(min=1, help="How many to run.")] = 5000,
    first: Annotated[int, typer.Option(min=0, help="The first of them.")] = 0,
    seed: Annotated[int | None, typer.Option(help="Print this one's timeline instead.")] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Processes.")] = os.cpu_count() or 1,
    crowded: Annotated[bool, typer.Option(help="Bookings contend for room instead.")] = False,
):
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if seed is not None:
        result = _simulate(crowded, seed)
        print(result.report(" --crowded" * crowded) if result.failures else result.timeline)
        raise typer.Exit(bool(result.failures))
    _simulate(crowded, first)
    gc.freeze()
    began, failed, simulated_s, counts = time.perf_counter(), 0, 0.0, Counter()
    with Pool(jobs) as pool:
        for result in pool.imap(
            partial(_summary, crowded), range(first, first + seeds), chunksize=4
        ):
            simulated_s += result.seconds
            counts += result.counts
            if (result.seed - first + 1) % 250 == 0:
                print(f"{result.seed - first + 1:,} seeds have run.", file=sys.stderr)
            if result.failures:
                failed += 1
                number, what = result.failures[0]
                print(f"Seed {result.seed} breaks property {number}: {what}", flush=True)
    days, hours = simulated_s / 86_400, (time.perf_counter() - began) / 3600
    for name, count in sorted(counts.items()):
        print(f"{count:10,}  {name}")
    print(f"{seeds - failed:,} of {seeds:,} seeds passed. `--seed N` shows a timeline.")
    print(
        f"{days:.1f} days were simulated in {60 * hours:.1f} minutes: {days / hours:.0f} an hour."
    )
    raise typer.Exit(bool(failed))


if __name__ == "__main__":
    app = typer.Typer(pretty_exceptions_enable=False, add_completion=False)
    app.command()(main)
    app()
