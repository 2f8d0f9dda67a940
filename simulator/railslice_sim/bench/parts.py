"""The benchmark's parts. Each takes its figures in turns, so that drift hits all sides alike."""

import asyncio
import random
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from statistics import median

import orjson

from railslice_sim.bench.backlog import healing, settling, starts
from railslice_sim.bench.rig import (
    CLIENTS,
    Bench,
    Figures,
    Rig,
    answers_per_s,
    cpu_ms_per_answer,
    medians,
)
from railslice_sim.bench.switchover import switchover
from railslice_sim.bench.trouble import evacuation, outage
from railslice_sim.load.driver import Measurements, Workload
from railslice_sim.load.runs import run_workload
from railslice_sim.stack.postgres import local_postgres

_BATCH = 2000
_SLOW_CALL_S = 0.2


async def _rivals(bench: Bench, *clients: str) -> dict[str, Rig]:
    """Railslice, any release that is to run beside it, and relays. Each has its own controllers."""
    rigs = {"railslice": await bench.rig()}
    if bench.beside:
        rigs["other_release"] = await Rig.start(
            bench.stack, bench.web, "paper", python=bench.beside
        )
    for client in clients:
        controllers, listing = bench.stack.controllers("paper", seed=0)
        urls = {entry["domain"]: entry["url"] for entry in listing.values()}.values()
        relay = bench.stack.server("railslice_sim.bench.relay", [client, *urls])
        rigs[f"{client}_relay"] = replace(
            rigs["railslice"],
            api=bench.web.at(relay.url),
            orchestrator=relay,
            controllers=controllers,
        )
    return rigs


def _shares_of_the_floor(rate: dict[str, float], suffix: str = "") -> Figures:
    prefixes = {"railslice": "", "other_release": "other_release_"}
    return {
        f"{prefix}share_of_the_floor{suffix}": rate[name] / rate["aiohttp_relay"]
        for name, prefix in prefixes.items()
        if name in rate
    }


async def relays(bench: Bench) -> Figures:
    rigs = await _rivals(bench, "httpx", "aiohttp")
    for rig in rigs.values():
        await rig.load(bench.seconds / 4)
    busy = await bench.in_turns(rigs, lambda rig: rig.load(bench.seconds))
    lone = await bench.in_turns(rigs, lambda rig: rig.load(bench.seconds / 2, clients=1))
    rate, cpu = medians(busy, answers_per_s), medians(busy, cpu_ms_per_answer)
    latency = medians(lone, lambda taken: taken.latency_ms(50))
    return {
        **{f"{name}_at_32_clients_per_s": figure for name, figure in rate.items()},
        "times_the_httpx_relay": rate["railslice"] / rate["httpx_relay"],
        **_shares_of_the_floor(rate),
        **{f"{name}_cpu_for_a_slice_ms": figure for name, figure in cpu.items()},
        **{
            f"times_the_cpu_of_the_{name}": cpu["railslice"] / cpu[name]
            for name in ("aiohttp_relay", "other_release")
            if name in cpu
        },
        **{f"{name}_median_at_1_client_ms": figure for name, figure in latency.items()},
        "times_the_floor_latency": latency["railslice"] / latency["aiohttp_relay"],
    }


async def slow(bench: Bench) -> Figures:
    """Beside the floor, with controllers that are slow but take any load."""
    rigs = await _rivals(bench, "aiohttp")
    for rig in rigs.values():
        site = bench.web.at(rig.controllers.url)
        await site.call("PUT", "/sim/behaviour", {"latency_s": _SLOW_CALL_S})
    figures: Figures = {}
    for clients in (CLIENTS, 2 * CLIENTS):
        for rig in rigs.values():
            await rig.load(bench.seconds / 2, clients)
        measure = partial(Rig.load, seconds=2 * bench.seconds, clients=clients)
        rate = medians(await bench.in_turns(rigs, measure), answers_per_s)
        figures |= {f"{name}_at_{clients}_clients_per_s": each for name, each in rate.items()}
        figures |= _shares_of_the_floor(rate, f"_at_{clients}_clients")
    return figures


async def streaming(bench: Bench) -> Figures:
    rig = await bench.rig()
    half_peak = answers_per_s(await rig.load(bench.seconds)) / 2
    taken: dict[str, list[Measurements]] = {"without": [], "with": []}
    for name, tick_s in [("without", None), ("with", 1.0)] * bench.rounds:
        await rig.clock.run(tick_s)
        taken[name].append(await rig.load(2 * bench.seconds, rate=half_peak))
    p99 = medians(taken, lambda each: each.latency_ms(99))
    return {
        "half_of_peak_per_s": half_peak,
        **{f"p99_{name}_streams_ms": figure for name, figure in p99.items()},
        "p99_ratio": p99["with"] / p99["without"],
    }


async def intake(bench: Bench) -> Figures:
    rig = await bench.rig()
    ids, dice = list(rig.listing), random.Random(0)
    delays = [dice.uniform(10, 100) for _ in range(_BATCH)]
    batch = [{"provider": dice.choice(ids), "delay_ms": d, "accepted": d > 30} for d in delays]
    body = orjson.dumps({"observations": batch})
    started, stored = time.perf_counter(), 0

    async def send() -> None:
        nonlocal stored
        while time.perf_counter() < started + 2 * bench.seconds:
            if (await rig.api.send("POST", "/v1/feedback", body)).status == 202:
                stored += _BATCH
            else:
                await asyncio.sleep(0.1)

    await asyncio.gather(send(), send())
    await rig.api.call("POST", "/v1/feedback?wait=true", {"observations": []})
    return {
        "observations_stored_and_learnt_per_s": stored / (time.perf_counter() - started),
        "memory_mb": rig.orchestrator.memory_mb(),
    }


async def scale(bench: Bench) -> Figures:
    usual, large = await bench.rig(), await bench.rig(bench.sized(3, 100))
    await large.load(3600, most_requests=bench.stored)
    stored = sum((await large.api.call("GET", "/v1/stats"))["slices"].values())
    # Both at once. Turns would have to be long enough for an audit, and so meet another speed of
    # the host; and a stack that is paused meanwhile piles up its audits for its next turn.
    taken: dict[str, list[Measurements]] = {"usual": [], "large": []}
    for _ in range(bench.rounds):
        both = await asyncio.gather(*(rig.load(10 * bench.seconds) for rig in (usual, large)))
        for side, measurements in zip(taken.values(), both, strict=True):
            side.append(measurements)
    rate, cpu = medians(taken, answers_per_s), medians(taken, cpu_ms_per_answer)
    figures: Figures = {
        "stored_slices": stored,
        "with_30_providers_per_s": rate["usual"],
        "with_300_providers_per_s": rate["large"],
        "share_kept": rate["large"] / rate["usual"],
        "times_the_cpu": cpu["large"] / cpu["usual"],
        "memory_mb": large.orchestrator.memory_mb(),
    }
    for name, query in (("listing_100", "state=active"), ("search_with_no_match", "q=nothing")):
        started = time.perf_counter()
        await large.api.call("GET", f"/v1/slices?{query}")
        figures[f"{name}_ms"] = 1000 * (time.perf_counter() - started)
    large.orchestrator.stop()
    return figures | {"restart_s": large.orchestrator.start()}


async def widest(bench: Bench) -> Figures:
    rig = await bench.rig(bench.sized(10, 100))
    taken = await rig.load(2 * bench.seconds)
    return {
        "with_10_x_100_providers_per_s": answers_per_s(taken),
        "admitted_share": taken.statuses["201"] / taken.statuses.total(),
        "memory_mb": rig.orchestrator.memory_mb(),
    }


async def footprint(bench: Bench) -> Figures:
    rig = await bench.rig()
    await rig.load(bench.seconds)
    memory_mb = rig.orchestrator.memory_mb()
    rig.orchestrator.stop()
    lone = bench.stack.server("railslice_controller", ["--provider", "ran-0"])
    await bench.web.at(lone.url).call("GET", "/sim/state")

    def help_s() -> float:
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "railslice", "--help"], capture_output=True, check=True
        )
        return time.perf_counter() - started

    return {
        "orchestrator_mb": memory_mb,
        "controller_mb": lone.memory_mb(),
        "help_s": median(help_s() for _ in range(5)),
        "ready_s": rig.orchestrator.start(),
    }


async def postgres(bench: Bench) -> Figures:
    with local_postgres() as server:
        db = server.new_database()
        rig = await bench.rig(db=db)
        second = bench.stack.orchestrator({}, db=db)

        async def across(urls: list[str]) -> float:
            rigs = (replace(rig, api=rig.api.at(url)) for url in urls)
            loads = (each.load(bench.seconds, CLIENTS // len(urls)) for each in rigs)
            return sum(map(answers_per_s, await asyncio.gather(*loads)))

        # The idle replica still learns from the log, as it would in production.
        turns = [
            (await across([rig.api.url]), await across([rig.api.url, second.url]))
            for _ in range(bench.rounds)
        ]
        latency_ms = (await rig.load(bench.seconds, clients=1)).latency_ms(50)
        second.stop()
        rig.orchestrator.stop()
    one, two = (median(side) for side in zip(*turns, strict=True))
    return {
        "one_replica_per_s": one,
        "two_replicas_per_s": two,
        "median_at_1_client_ms": latency_ms,
    }


async def soak(bench: Bench) -> Figures:
    rig = await bench.rig()
    await rig.clock.run(1.0)
    workload = Workload(bench.soak_seconds, [(85, 130)], [(0, 2)], rate=50)
    taken = await run_workload(rig.api, workload)
    memory = [mb for _, mb in taken.memory_mb]
    # The second half, in three parts.
    sixths = [memory[len(memory) * n // 6 :][: max(1, len(memory) // 6)] for n in (3, 4, 5)]
    return {
        "slices_made_and_deleted": taken.statuses["201"] - taken.undeleted,
        "errors": sum(taken.errors().values()),
        **{f"memory_in_sixth_{n}_mb": median(each) for n, each in enumerate(sixths, 4)},
        "peak_memory_mb": max(memory),
    }


PARTS = {
    part.__name__: part
    for part in (
        relays,
        slow,
        healing,
        starts,
        settling,
        outage,
        evacuation,
        streaming,
        intake,
        scale,
        widest,
        footprint,
        postgres,
        switchover,
        soak,
    )
}
