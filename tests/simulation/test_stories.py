"""Troubles that operators have met, told step by step and judged by the same seven properties."""

import asyncio
import math

import pytest

from tests.simulation import clients, operators, properties
from tests.simulation.controllers import Faults
from tests.simulation.run import calm, simulate

STORIES = {}
USUAL = ("ran-0", "core-0", "core-1")


def story(*providers, **settings):
    def register(tell):
        STORIES[tell.__name__] = tell, {"providers": providers or USUAL, **settings}

    return register


async def held(world, count=1, **fields):
    plain = dict.fromkeys(("pin", "exclude", "max_cost", "end_time", "throughput_mbps"))
    plain |= {"delay_ms": 100, "domains": world.domains}
    slices = [await clients.create(world, **plain | fields) for _ in range(count)]
    await asyncio.sleep(1)
    await properties.check_safety(world)
    return slices if count > 1 else slices[0]


async def held_at_core_0(world, count=1, **fields):
    await world.call("PATCH", "/v1/providers/core-1", {"draining": True})
    slices = await held(world, count, **fields)
    await world.call("PATCH", "/v1/providers/core-1", {"draining": False})
    return slices


def behave(world, *ids, **faults):
    for id in ids:
        world.controllers[id].mend(Faults(**faults))


def forget_all(world, id):
    world.controllers[id].forget(list(world.controllers[id].held))


async def settle(world, **lasting):
    """Judge all properties, with these faults staying for good."""
    lasting = {id.replace("_", "-"): faults for id, faults in lasting.items()}
    await calm(world, lasting, last_trouble=False)


async def read(world, slice_):
    return (await world.call("GET", f"/v1/slices/{slice_.id}")).body


def expect(world, number, condition, what):
    if not condition:
        world.fail(number, what)


@story("ran-0", "core-0")
async def a_backup_is_taken_while_changes_are_pending(world):
    slices = await held(world, 5)
    behave(world, "ran-0", "core-0", provision_s=20)
    for each in slices:
        await clients.patch(world, each, {"throughput_mbps": 50}, clients.AT_ONCE)
    await asyncio.sleep(2)
    world.backup = world.loop.time(), world.disk.back_up()
    await asyncio.sleep(40)
    behave(world, "ran-0", "core-0")
    await held(world)
    await operators.restore(world, "adopt")
    await settle(world)


@story("ran-0", "core-0")
async def a_backup_is_taken_in_the_midst_of_a_change_and_nothing_shows_the_restore(world):
    slice_ = await held(world)
    behave(world, "ran-0", "core-0", latency_s=1)
    change = world.spawn(
        clients.patch(world, slice_, {"throughput_mbps": 50}, {"Prefer": "wait=9"})
    )
    await asyncio.sleep(0.15)
    world.backup = world.loop.time(), world.disk.back_up()
    await change
    await operators.restore(world, "adopt")
    await settle(world)


@story("ran-0", "core-0")
async def a_change_that_a_backup_has_as_pending_is_made_and_then_healed(world):
    slice_ = await held(world)
    behave(world, "ran-0", "core-0", provision_s=20)
    await clients.patch(world, slice_, {"throughput_mbps": 50}, clients.AT_ONCE)
    await asyncio.sleep(2)
    world.backup = world.loop.time(), world.disk.back_up()
    await asyncio.sleep(40)
    forget_all(world, "ran-0")
    await asyncio.sleep(60)
    await operators.restore(world, "adopt")
    await settle(world)


@story("ran-0", "core-0")
async def a_slice_that_was_changed_after_the_backup_is_deleted_before_the_recovery(world):
    slice_ = await held(world)
    world.backup = world.loop.time(), world.disk.back_up()
    await clients.patch(world, slice_, {"throughput_mbps": 50})
    await asyncio.sleep(1)
    await operators.restore(world, "adopt", lambda world: clients.delete(world, slice_))
    await settle(world)


@story()
async def a_slice_is_extended_while_a_change_of_its_end_is_pending(world):
    slice_ = await held(world)
    behave(world, *USUAL, provision_s=20)
    first = {"throughput_mbps": 50, "end_time": clients.from_now(100)}
    await clients.patch(world, slice_, first, clients.AT_ONCE)
    await asyncio.sleep(2.5)
    await clients.patch(world, slice_, {"end_time": clients.from_now(86_400)})
    await settle(world)


@story("ran-0", audit_interval=1)
async def a_listing_is_ten_seconds_behind(world):
    behave(world, "ran-0", lag_s=10)
    await held(world, 10)
    await asyncio.sleep(52)
    asks = world.controllers["ran-0"].calls["ask"]
    expect(world, 4, asks == 10, f"10 sound slices took {asks} reservations")
    await settle(world, ran_0={"lag_s": 10})


@story("ran-0")
async def a_listing_is_cut_short(world):
    behave(world, "ran-0", cut=-2)
    await held(world, 5)
    await asyncio.sleep(120)
    await properties.check_status(world, await properties.check_safety(world))
    await settle(world, ran_0={"cut": -2})


@story()
async def radio_is_lost_while_a_move_in_core_is_pending(world):
    await held_at_core_0(world)
    behave(world, "core-1", provision_s=math.inf)
    await operators.evacuate(world, "core-0")
    await asyncio.sleep(5)
    forget_all(world, "ran-0")
    await settle(world, core_1={"provision_s": math.inf})


@story()
async def radio_is_lost_while_a_change_is_pending_in_core(world):
    slice_ = await held(world)
    behave(world, "core-0", "core-1", provision_s=math.inf)
    await clients.patch(world, slice_, {"throughput_mbps": 50}, clients.AT_ONCE)
    await asyncio.sleep(5)
    forget_all(world, "ran-0")
    await asyncio.sleep(30)
    (radio,) = [x for x in (await read(world, slice_))["allocations"] if x["domain"] == "ran"] or [
        {}
    ]
    is_held = radio.get("reservation_id") in world.controllers["ran-0"].held
    expect(world, 3, is_held, "radio waits for core")
    await settle(world)


@story(auto_move=True)
async def core_is_evacuated_while_the_only_radio_provider_is_silent(world):
    await held_at_core_0(world, 3)
    behave(world, "ran-0", silent="errors")
    await asyncio.sleep(30)
    route = "/v1/providers/core-0/evacuation"
    planned = (await world.call("POST", route, {"dry_run": True})).body["moved"]
    moved = (await (await operators.evacuate(world, "core-0")))["moved"]
    expect(world, 3, planned == moved == 3, f"{moved} moved, and the dry run moved {planned}")
    await settle(world, ran_0={"silent": "errors"})


@story()
async def one_of_two_pinned_providers_is_removed(world):
    await held_at_core_0(world, pin=["core-0", "core-1"])
    await held(world, pin=["core-0", "core-1"], start_time=clients.from_now(60))
    await (await operators.evacuate(world, "core-0"))
    await world.call("DELETE", "/v1/providers/core-0")
    world.removed.add("core-0")
    forget_all(world, "core-1")
    await settle(world)


@story("ran-0", "core-0")
async def a_budget_is_raised_above_what_is_measured(world):
    slice_ = await held(world)
    behave(world, "ran-0", "core-0", full=True)
    samples = {"measurements": [{"delay_ms": 120}] * 4}
    await world.call("POST", f"/v1/slices/{slice_.id}/measurements", samples)
    await asyncio.sleep(5.5)
    answer = await clients.patch(world, slice_, {"delay_ms": 200}, {"Prefer": "wait=30"})
    expect(world, 3, answer.body.get("state") == "active", f"it got {answer.status}")
    await settle(world, ran_0={"full": True}, core_0={"full": True})


@story(auto_move=True)
async def a_provider_flaps_while_the_move_away_from_it_is_pending(world):
    await held_at_core_0(world)
    await settle(world, core_0={"flap_s": 15}, core_1={"provision_s": 40})


@story()
async def the_clock_steps_back_an_hour(world):
    deleted, _ = await held_at_core_0(world, 2)
    behave(world, "ran-0", full=True, undeletable=True)
    await clients.delete(world, deleted)
    await asyncio.sleep(15)
    forget_all(world, "ran-0")
    behave(world, "core-0", "core-1", provision_s=30)
    await asyncio.sleep(15)
    world.spawn(held(world, domains=["core"]))
    await asyncio.sleep(5)
    world.virtual.step_clock(-3600)
    await settle(world)


@story()
async def an_unchanged_provider_file_is_applied_during_a_drain(world):
    await operators.evacuate(world, "core-0")
    await operators.apply_file(world)
    await settle(world)


@story()
async def a_reader_resumes_after_a_restore(world):
    slice_ = await held(world)
    world.backup = world.loop.time(), world.disk.back_up()
    await held(world)
    world.reader.pause_s = 1000
    await operators.restore(world, "release")
    world.reader.pause_s = 3
    for budget_ms in (90, 80, 70):
        await held(world)
        await clients.patch(world, slice_, {"delay_ms": budget_ms})
    await asyncio.sleep(1000)
    await settle(world)


@story()
async def a_reader_reconnects_while_the_database_is_away(world):
    world.disk.reachable = False
    await asyncio.sleep(30)
    world.disk.reachable = True
    await held(world)
    await settle(world)


@story()
async def the_only_provider_with_room_needs_more_of_the_budget(world):
    slice_ = await held_at_core_0(world)
    share_ms = (await read(world, slice_))["allocations"][1]["delay_ms"]
    behave(world, "core-0", full=True)
    behave(world, "core-1", least_ms=share_ms + 5)
    forget_all(world, "core-0")
    await asyncio.sleep(240)
    expect(world, 3, (await read(world, slice_))["state"] == "active", "it was not split anew")
    await settle(world)


@story()
async def an_evacuation_is_repeated_when_there_is_room(world):
    await held_at_core_0(world)
    behave(world, "core-1", full=True)
    await (await operators.evacuate(world, "core-0"))
    behave(world, "core-1")
    again = await (await operators.evacuate(world, "core-0"))
    expect(world, 3, again["moved"] == 1, "it was not tried again")
    await settle(world)


@story("core-0", provision_timeout=60)
async def a_controller_is_silent_after_a_restore_that_has_its_change_as_pending(world):
    slice_ = await held(world)
    behave(world, "core-0", provision_s=20)
    await clients.patch(world, slice_, {"throughput_mbps": 50}, clients.AT_ONCE)
    await asyncio.sleep(2)
    world.backup = world.loop.time(), world.disk.back_up()
    await asyncio.sleep(40)
    behave(world, "core-0", silent="errors")
    await operators.restore(world, "adopt")
    await asyncio.sleep(600)
    await settle(world)


@story()
async def core_is_healed_while_radio_only_seems_lost(world):
    await held(world)
    await asyncio.sleep(10)
    behave(world, "ran-0", cut=0.1, full=True)
    await asyncio.sleep(20)
    forget_all(world, "core-0")
    forget_all(world, "core-1")
    await asyncio.sleep(30)
    await settle(world)


@story()
async def a_change_overtakes_a_move_that_is_pending(world):
    slice_ = await held_at_core_0(world)
    behave(world, "core-1", provision_s=40)
    await operators.evacuate(world, "core-0")
    await asyncio.sleep(5)
    world.controllers["core-1"].faults = Faults()
    await clients.patch(world, slice_, {"delay_ms": 40})
    await asyncio.sleep(60)
    await settle(world)


@story()
async def every_provider_overruns(world):
    await held(world, domains=["core"])
    behave(world, "core-0", "core-1", overrun=5)
    await asyncio.sleep(3600)
    asks = sum(each.calls["ask"] for each in world.controllers.values())
    expect(world, 4, asks <= 10, f"it was reserved {asks} times in an hour")


@story("core-0")
async def the_throughput_was_lowered_after_the_backup(world):
    slice_ = await held(world, throughput_mbps=50)
    world.backup = world.loop.time(), world.disk.back_up()
    await clients.patch(world, slice_, {"throughput_mbps": 5})
    await asyncio.sleep(1)
    await operators.restore(world, "adopt")
    told = (await read(world, slice_))["throughput_mbps"]
    expect(world, 5, told == 5, f"it is said to carry {told} Mbit/s, and holds 5")
    await settle(world)


@pytest.mark.parametrize("name", STORIES)
def test_story(name):
    tell, setting = STORIES[name]
    result = simulate(0, tell, **setting)
    assert not result.failures, f"{result.timeline}\n{result.failures}"
