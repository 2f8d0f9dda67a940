"""Which worlds and methods a comparison covers, and running them."""

import math
import multiprocessing
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

from railslice.planning.solvers.paper import MAX_SELECTIONS
from railslice_controller.world import BUILT_IN, Scenario, World, load_scenario
from railslice_proto.errors import InputError
from railslice_sim.compare.episode import Step
from railslice_sim.compare.methods import EVERYWHERE, FOR_RULES, ORACLES, Method
from railslice_sim.compare.play import play
from railslice_sim.compare.results import Comparison, WorldResult

_QUICK_RAES = 10_000


class Job(NamedTuple):
    world: WorldResult
    seed: int
    method: Method
    steps: int


def load_worlds(
    names: Sequence[str],
    whole_suite: bool,
    traces: dict[str, Path | None],
    trace: Path | None,
    trace_columns: Sequence[str] = (),
    trace_unit: str | None = None,
) -> tuple[list[WorldResult], list[str]]:
    """Return the worlds, and notes on the suite's trace worlds that have no file.

    `traces` has the file of each built-in trace world; `trace` serves a named scenario.
    """
    worlds: list[WorldResult] = []
    notes = []
    if trace and not names:
        raise InputError("--trace needs a --scenario that is driven by it")
    if trace_columns and (not names or any(traces.values())):
        raise InputError("--trace-column is for one trace: give --scenario NAME --trace FILE")
    if trace_unit and not (names or traces["latency-trace"]):
        raise InputError("--trace-unit needs a trace of latency")
    traced = [name for name, file in traces.items() if file]
    for name in dict.fromkeys([*(BUILT_IN if whole_suite else ()), *names, *traced] or ["paper"]):
        file = traces.get(name) or (trace if name in names else None)
        if name in traces and file is None and name not in names:
            notes.append(f"{name} was skipped: give its file with --{name}.")
            continue
        # With a file of its own, the unit is for `latency-trace` alone.
        has_unit = name == "latency-trace" if traces["latency-trace"] else name in names
        columns, unit = trace_columns if name in names else (), trace_unit if has_unit else None
        scenario = load_scenario(name, file, columns, unit)
        if any(world.name == scenario.name for world in worlds):
            raise InputError(f"two scenarios are named {scenario.name!r}; rename the one in {name}")
        worlds.append(WorldResult(scenario.name, scenario))
    return worlds, notes


def _suits(method: str, scenario: Scenario) -> bool:
    if method == "delay-only":
        return scenario.throughput is not None
    if method == "site-blind":
        return bool(scenario.sites or (scenario.rule and scenario.rule.cells))
    if method in ("price-blind", "cheapest-fit"):
        return scenario.demand.objective == "cheapest"
    if method == "no-calendar":
        return scenario.demand.booked_share > 0
    if method == "unmeasured":
        return scenario.over_promising is not None
    return method in EVERYWHERE or (method in FOR_RULES) == (scenario.rule is not None)


def _has_requests(scenario: Scenario, seed: int, steps: int) -> bool:
    return not scenario.rule or any(map(World(scenario, seed).requests, range(steps)))


def list_jobs(
    comparison: Comparison, methods: Sequence[Method], steps: int | None, *, named: bool
) -> list[Job]:
    """Return every run to make. Unless methods were `named`, idle and slow ones are left out."""
    jobs = []
    for world in comparison.worlds:
        selections = math.prod(map(len, world.scenario.providers().values()))
        count = steps or world.scenario.steps
        if not all(_has_requests(world.scenario, seed, count) for seed in comparison.seeds):
            comparison.notes.append(f"{world.name} was skipped: give it more steps, for a request.")
            continue
        for method in methods:
            if not (named or _suits(method.name, world.scenario)):
                continue
            if method.name in ORACLES and not world.scenario.rule:
                note = f"{method.name} was skipped in {world.name}, whose providers have no rule."
                comparison.notes.append(note)
                continue
            if method.name == "raes" and selections > (MAX_SELECTIONS if named else _QUICK_RAES):
                note = f"raes was skipped in {world.name}, which has {selections:,} selections."
                comparison.notes.append(note)
                continue
            world.methods[method.name] = {seed: [] for seed in comparison.seeds}
            jobs += [Job(world, seed, method, count) for seed in comparison.seeds]
    comparison.worlds = [world for world in comparison.worlds if world.methods]
    if not jobs:
        raise InputError(f"nothing is left to run: {' '.join(comparison.notes)}")
    return jobs


def _play_all(scenario: Scenario, seed: int, method: Method, steps: int) -> list[Step]:
    return list(play(scenario, seed, method, steps))


def run_jobs(jobs: Sequence[Job], processes: int, show: Callable[[float], None]) -> None:
    """Fill in the jobs' worlds, calling `show` with the steps done. Processes change no score."""
    done = 0
    if processes == 1:
        for world, seed, method, steps in jobs:
            for step in play(world.scenario, seed, method, steps):
                world.methods[method.name][seed].append(step)
                show(done + step.step + 1)
            done += steps
        return
    pool = ProcessPoolExecutor(
        min(processes, len(jobs)),
        # A forked child would inherit the locks of torch's and the progress bar's threads.
        multiprocessing.get_context("spawn"),
        # Ctrl-C then ends a child at once, and without a traceback.
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        futures = {pool.submit(_play_all, job.world.scenario, *job[1:]): job for job in jobs}
        for future in as_completed(futures):
            world, seed, method, steps = futures[future]
            world.methods[method.name][seed] = future.result()
            show(done := done + steps)
    finally:
        pool.shutdown(cancel_futures=True)
