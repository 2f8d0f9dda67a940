"""A run in which bookings contend for declared capacities and a quota, while processes fail.

Controllers work, and refuse only what exceeds their capacity. So unless an operator has taken room
away, every booking that was confirmed has to be served.
"""

import asyncio
import math
import time

from tests.simulation import clients, faults, operators, properties
from tests.simulation.clients import from_now
from tests.simulation.ledger import moment

_TENANT = {"Authorization": "Bearer tenant"}
_LIVE = ("scheduled", "reserving", *properties.HOLDING)
# Within this time a booking is looked at again, or is started, once the service works.
_SOON_S = 45


async def _order(world):
    dice = world.dice
    start_s = dice.choice((0, dice.uniform(5, 200), dice.uniform(5, 1200)))
    fields = dict.fromkeys(("max_cost", "exclude")) | {
        "start_time": from_now(start_s) if start_s else None,
        "end_time": from_now(start_s + dice.uniform(100, 500)) if dice.random() < 0.9 else None,
        "throughput_mbps": dice.choice((None, 20, 40, 60)),
        "objective": dice.choice((None, "cheapest")),
    }
    await clients.create(world, _TENANT if dice.random() < 0.5 else None, **fields)


async def _reschedule(world):
    if booked := [x for x in world.ledger.slices if x.id and not x.seen_active and not x.deletion]:
        start_s = world.dice.uniform(60, 600)
        times = {"start_time": from_now(start_s), "end_time": from_now(start_s + 200)}
        await clients.patch(world, world.dice.choice(booked), times)


async def _shrink(world):
    at = world.dice.choice(list(world.controllers.values()))
    answer = await world.call("PATCH", f"/v1/providers/{at.id}", {"capacity_slices": 1})
    # A service that was down has not been told, and cannot know that a booking has lost its room.
    if answer.status == 200:
        at.capacity = 1, at.capacity[1]


async def _remove(world):
    id = world.dice.choice(list(world.controllers))
    world.edits += 1
    world.removed.add(id)
    world.drains[id] = None
    await world.call("DELETE", f"/v1/providers/{id}")


_CLIENTS = {_order: 10, _reschedule: 1, clients.change: 2, clients.extend: 2, clients.delete: 1}
_FAULTS = {faults.crash: 0.6, faults.restart: 0.2, faults.lost_commit: 0.3, faults.full_disk: 0.1}
_OPERATORS = {operators.drain: 0.5, operators.undrain: 0.5, _shrink: 0.4, _remove: 0.3}


async def crowding(world):
    dice = world.dice
    world.quotas["tenant"] = dice.choice((3, 5, math.inf)), dice.choice((100, 200))
    for at in world.controllers.values():
        at.capacity = slices, mbps = dice.choice((2, 3, 6)), dice.choice((100, 150))
        limits = {"capacity_slices": slices, "capacity_mbps": mbps, "price": dice.choice((1, 2))}
        await world.call("PATCH", f"/v1/providers/{at.id}", limits)
    meddles = dice.random() < 0.4
    steps = _CLIENTS | _FAULTS | (_OPERATORS if meddles else {})
    gap_s = dice.choice((0.002, 0.05, 3, 10))
    for step in dice.choices(list(steps), list(steps.values()), k=dice.randint(25, 60)):
        world.counts[f"step: {step.__name__.lstrip('_')}"] += 1
        if step in _CLIENTS:
            world.spawn(step(world))
        else:
            await step(world)
        await asyncio.sleep(dice.expovariate(1 / gap_s))
        if gap_s > 1:
            _check_sums(world, await properties.check_safety(world) or [], capacities=not meddles)
        if world.failures:
            return
    for ending in world.endings:
        ending.cancel()
    world.disk.fill(False)
    world.disk.after_commit = {}
    world.say("THE CALM BEGINS")
    await asyncio.sleep(2 * _SOON_S)
    for _ in range(12):
        views, _ = await properties.survey(world)
        _check_sums(world, views, capacities=not meddles)
        await asyncio.sleep(100)
        await _check_starts(world, views, meddles)
        if world.failures or not any(view["state"] == "scheduled" for view in views):
            return


def _peak(views):
    """The most slices and the most throughput at any time from now on."""
    now = time.time()
    windows = [
        (
            max(moment(x["start_time"]) or 0, now),
            moment(x["end_time"]) or math.inf,
            x["throughput_mbps"] or 0,
        )
        for x in views
    ]
    loads = [[mbps for start, end, mbps in windows if start <= at < end] for at, _, _ in windows]
    return max(map(len, loads), default=0), max(map(sum, loads), default=0)


def _check_sums(world, views, capacities):
    live = [view for view in views if view["state"] in _LIVE]
    groups = [("tenant", world.quotas["tenant"], [x for x in live if x["client"] == "tenant"])]
    for id, at in world.controllers.items() if capacities else ():
        there = [
            view
            for view in live
            if id in (*view["pencilled"].values(), *(x["provider"] for x in view["allocations"]))
        ]
        groups.append((id, at.capacity, there))
    for name, limits, members in groups:
        if any(peak > most for peak, most in zip(_peak(members), limits, strict=True)):
            world.fail(7, f"{name} may have {limits}, and has {_peak(members)}")


async def _check_starts(world, earlier, meddles):
    """`earlier` is what clients were told 100 s ago."""
    now, ledger = time.time(), world.ledger
    for view in earlier:
        id, start = view["id"], moment(view["start_time"])
        if view["state"] not in ("scheduled", "reserving") or not start:
            continue
        if view["at_risk"] and not meddles:
            world.fail(7, f"{id} is at risk, although nobody took its room: {view['at_risk']}")
        if view["state"] == "scheduled" and not view["at_risk"] and start < now - _SOON_S / 3:
            world.counts["bookings due"] += 1
            held_at = [ledger.first_held.get((id, x), math.inf) for x in view["domains"]]
            if max(held_at) > start + _SOON_S / 3:
                world.fail(7, f"{id} was confirmed and not at risk, and did not start on time")
