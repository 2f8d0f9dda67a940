"""Scores the default planner with one mechanism switched off at a time. It is no test.

    python -m tests.risk.ablation [--runs 6] [--seed 0] [--jobs 2] [MECHANISM ...]

For each world in which a mechanism should matter, it prints what the planner loses without it, as
a mean over the same seeds with its standard error. If the mechanism guards against a fault, it
runs the test of that fault without it, which then has to fail.
"""

import argparse
import importlib.util
import multiprocessing
import os
import pkgutil
import sys
from contextlib import redirect_stdout
from pathlib import Path
from statistics import fmean, stdev
from typing import NamedTuple

PLANNING = "railslice.planning"
PRIORS, RISK_PRIORS, MODEL = (f"{PLANNING}.{x}" for x in ("priors", "risk.priors", "risk.default"))
ROOT = Path(__file__).parents[2]


class Off(NamedTuple):
    """How a mechanism is switched off: by attributes to replace, or by fields of `Learner`."""

    worlds: str = ""
    replaced: dict | None = None
    method: dict | None = None
    guard: str | None = None


def _nothing(*_, **__):
    return None


def _none_of(_, answers):
    return answers.rows < 0


_CHANGES = {f"{MODEL}.changepoints.Changepoints.advance": _nothing}
_RANGE = f"{MODEL}.novelty.AcceptedRange"
_NETWORK = {"risk_model": "tests.risk.with_network:WithNetwork"}
MECHANISMS = {
    "wrong labels": Off("noisy", {f"{RISK_PRIORS}.NOISY_WEIGHT": 1e-12}),
    "two paths": Off("tiers", {f"{RISK_PRIORS}.PATHS_WEIGHT": 1e-30}),
    "pooling": Off("tight own-traffic", {f"{RISK_PRIORS}.EXCEPTIONS": 1}),
    "drift": Off("tight", {f"{RISK_PRIORS}.STRENGTHS": (0.001,)}),
    "cycles": Off("tight", {f"{RISK_PRIORS}.PERIODS": ()}),
    "outages": Off("routed", {f"{RISK_PRIORS}.OUTAGE": 0}),
    "change detection": Off("traded-curves", _CHANGES),
    "common cause": Off("traded-curves", {f"{RISK_PRIORS}.HAZARDS": (0.0005, 0.02)}),
    "throughput": Off("throughput", method={"delay_only": True}),
    "novelty": Off(
        "own-traffic throughput",
        {f"{_RANGE}.too_short": _none_of, f"{_RANGE}.too_large": _none_of},
        guard="tests/risk/test_absurd_asks.py",
    ),
    "trials": Off(
        "own-traffic",
        {f"{MODEL}.exploration.Exploration._on_trial": lambda _, domains, __: domains[:0]},
        guard="tests/risk/test_exploration.py",
    ),
    "sites": Off("sites", method={"site_blind": True}),
    "load": Off("pipes", method={"load_blind": True}),
    "load by site": Off(
        "cells",
        {f"{PLANNING}.occupancy.model.OccupancyModel._apart": lambda _, x: x.domain_of < 0},
    ),
    "volatility": Off("routed", {f"{PRIORS}.VOLATILITIES": (0.002,)}),
    "caution": Off("routed", {f"{PRIORS}.BLOCKED": 0, f"{PRIORS}.RISE_SPREAD": 1e-9}),
    "bid prices": Off("pipes", method={"look_ahead": False}),
    "cooldown": Off(
        replaced={"railslice.learning.cooldown.Cooldown.cooling": lambda *_, **__: frozenset()},
        guard="tests/service/test_bursts.py",
    ),
    "staleness": Off(
        replaced={"railslice.learning.staleness.STALE_AFTER_S": float("inf")},
        guard="tests/service/test_capacity.py::"
        "test_a_stale_estimate_is_tested_instead_of_refusing_for_ever",
    ),
    # These two put something in.
    "with the network": Off("traded-curves", method=_NETWORK),
    "the network for change detection": Off("traded-curves", _CHANGES, _NETWORK),
}


def _switch_off(name):
    """The priors are loaded first and alone, since their packages build tables from them."""
    for module in PRIORS, RISK_PRIORS:
        file = ROOT / "orchestrator" / f"{module.replace('.', '/')}.py"
        spec = importlib.util.spec_from_file_location(module, file)
        sys.modules[module] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[module])
    off = MECHANISMS.get(name, Off())
    for target, value in (off.replaced or {}).items():
        owner, _, attribute = target.rpartition(".")
        owner = sys.modules.get(owner) or pkgutil.resolve_name(owner)
        getattr(owner, attribute)
        setattr(owner, attribute, value)
    return off


def _scores(name, world, seeds):
    off = _switch_off(name)
    from railslice_controller.world import load_scenario
    from railslice_sim.compare.methods import Learner
    from railslice_sim.compare.play import play

    method, scenario = Learner("ablation", **off.method or {}), load_scenario(world)
    runs = [list(play(scenario, seed, method)) for seed in seeds]
    return [[fmean(getattr(x, f) for x in run) for run in runs] for f in _FIGURES]


_FIGURES = "true_acceptance", "admitted"


def _guards(name):
    import pytest

    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
        return pytest.main([_switch_off(name).guard, "-x"]) == pytest.ExitCode.TESTS_FAILED


def _difference(without, whole):
    gains = [a - b for a, b in zip(without, whole, strict=True)]
    return f"{fmean(gains):+.3f} ± {stdev(gains) / len(gains) ** 0.5:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mechanisms", nargs="*", help=f"any of: {', '.join(MECHANISMS)}")
    for flag, default in ("--runs", 6), ("--seed", 0), ("--jobs", 2):
        parser.add_argument(flag, type=int, default=default)
    options = parser.parse_args()
    if options.runs < 2 or set(options.mechanisms) - set(MECHANISMS):
        parser.error(f"give 2 runs or more, and mechanisms among: {', '.join(MECHANISMS)}")
    seeds = range(options.seed, options.seed + options.runs)
    chosen = {name: MECHANISMS[name] for name in options.mechanisms or MECHANISMS}
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Each job changes its process for good.
    with multiprocessing.get_context("spawn").Pool(options.jobs, maxtasksperchild=1) as pool:
        pairs = [(x, w) for name in chosen for w in chosen[name].worlds.split() for x in ("", name)]
        scores = {x: pool.apply_async(_scores, (*x, seeds)) for x in dict.fromkeys(pairs)}
        guards = {name: pool.apply_async(_guards, (name,)) for name in chosen if chosen[name].guard}
        print("| mechanism | world | first attempt | admitted |")
        for name, world in (pair for pair in pairs if pair[0]):
            figures = map(_difference, scores[name, world].get(), scores["", world].get())
            print(f"| {name} | `{world}` | {' | '.join(figures)} |", flush=True)
        for name, fails in guards.items():
            print(f"Without {name}, {chosen[name].guard} {'fails' if fails.get() else 'PASSES'}.")


if __name__ == "__main__":
    main()
