"""One run: a storm in which anything may happen, and a calm in which some faults stay for good."""

import asyncio
import logging
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from tests.simulation import clients, faults, operators, properties
from tests.simulation.controllers import Driver, Faults
from tests.simulation.replicas import new_task, sqlite
from tests.simulation.world import World
from tests.support.virtual import virtual_time

# The time within which a slice that could be served is served, once faults stop. Where an ask can
# be left unanswered, its deadline is added for each provider that may get one.
SERVED_WITHIN_S = 240
_LONGEST_RUN_S = 12 * 3600

# How often each is done, on average. A seed leaves some out, and multiplies others.
_CLIENTS = {
    "create": 5,
    "book": 2,
    "book_with_sink": 1,
    "change": 4,
    "extend": 2,
    "loosen": 1,
    "delete": 1,
    "cancel": 0.7,
    "measure": 2,
}
_OPERATORS = {
    "drain": 0.5,
    "undrain": 1,
    "edit": 0.7,
    "evacuate": 1,
    "remove": 0.5,
    "apply_file": 0.5,
}
_RESTORES = {"back_up": 5, "restore": 3, "recover": 0.5}
_FAULTS = {"forget": 2, "crash": 1.5, "restart": 0.3, "full_disk": 0.4, "clock_step": 0.5}
_FAULTS |= {"database_away": 0.3, "lost_commit": 0.3}


class Result(NamedTuple):
    seed: int
    # Each is the number of a property, or 0 for an exception in the service, and what was seen.
    failures: list
    timeline: str
    seconds: float
    counts: Counter

    def report(self, flags=""):
        broken = "\n".join(f"Property {number}: {what}" for number, what in self.failures[:5])
        again = f"python -m tests.simulation --seed {self.seed}{flags}"
        return f"{self.timeline}\n\nSeed {self.seed} fails. `{again}` repeats it.\n{broken}"


def simulate(seed, story=None, **setting):
    """`story` takes the place of the storm and the calm, for a case that is told step by step."""
    # Made outside the run, or the first run of a process would draw other ids than a later one.
    sqlite()
    with (
        tempfile.TemporaryDirectory() as folder,
        virtual_time(seed) as virtual,
        ExitStack() as stack,
    ):
        virtual.loop.set_task_factory(new_task)
        world = World(virtual, seed, Path(folder, "providers.json"), **setting)
        virtual.loop.set_exception_handler(lambda _, context: world.unhandled(context))
        logger = logging.getLogger("railslice")
        for patch in (
            mock.patch("railslice.providers.drivers.loading.load", return_value=Driver),
            mock.patch.object(Driver, "controllers", world.controllers),
            mock.patch.multiple(logger, handlers=[world], propagate=False),
        ):
            stack.enter_context(patch)
        virtual.wait(_run(world, story or _storm_and_calm))
        names = {}
        timeline = world.timeline(names)
        failures = [(number, world.readable(what, names)) for number, what in world.failures]
        return Result(seed, failures, timeline, virtual.loop.time() - world.began_at, world.counts)


async def _run(world, story):
    settings, ids = world.settings, world.controllers.items()
    world.say(
        f"{world.replicas} replicas; auto-move {settings.auto_move}; audits every "
        f"{settings.audit_interval} s; deadline {settings.provision_timeout} s; "
        f"{settings.max_attempts} attempts; no listing at {[id for id, x in ids if not x.findable]}"
    )
    await world.resume()
    for id, controller in ids:
        await world.call("PUT", f"/v1/providers/{id}", operators.spec_of(controller), quiet=True)
    world.spawn(world.reader.run())
    try:
        await asyncio.wait_for(world.reader.connected.wait(), 60)
        await asyncio.wait_for(story(world), _LONGEST_RUN_S)
    except TimeoutError:
        world.fail(3, "something that the run waits for never happens")
    for task in world.tasks:
        if task.done() and not task.cancelled():
            task.result()
    for process in world.processes.values():
        process.kill()


async def _storm_and_calm(world):
    await _storm(world)
    if not world.failures:
        await calm(world, _lasting_faults(world))


async def _storm(world):
    dice = world.dice
    steps = [(getattr(clients, name), name, x) for name, x in _CLIENTS.items()]
    rest = _OPERATORS | (_RESTORES if world.restores else {})
    steps += [(getattr(operators, name), name, x) for name, x in rest.items()]
    steps += [(getattr(faults, name), name, x) for name, x in _FAULTS.items()]
    steps += [(faults.misbehave(name), name, 0.6) for name in faults.MISBEHAVIOURS]
    weights = [
        x * dice.choice((1,) if name in ("create", *_RESTORES) else (0, 1, 1, 4))
        for _, name, x in steps
    ]
    gap_s = dice.choice((0.05, 1, 4, 4, 12))
    for _ in range(dice.randint(1, 4)):
        await clients.create(world)
    for step, name, _ in dice.choices(steps, weights, k=dice.randint(12, 40)):
        world.counts[f"step: {name}"] += 1
        if name in _CLIENTS:
            world.spawn(step(world))
        else:
            await step(world)
        await asyncio.sleep(dice.expovariate(1 / gap_s))
        await properties.check_safety(world)
        if world.failures:
            return


def _lasting_faults(world):
    dice, lasting = world.dice, {}
    share = dice.choice((0, 0.25, 0.5))
    for id in world.controllers:
        if dice.random() < share:
            lasting[id] = dice.choice(faults.MISBEHAVIOURS[dice.choice(faults.LASTING)])
    return lasting


async def calm(world, lasting, last_trouble=True):
    """`lasting` has the faults that stay, by provider."""
    dice, settings = world.dice, world.settings
    for ending in world.endings:
        ending.cancel()
    world.disk.fill(False)
    world.disk.reachable, world.disk.after_commit = True, {}
    if world.counts["restores"] and not await _recover(world):
        return
    world.say(f"THE CALM BEGINS, and these faults stay: {lasting}")
    for id, controller in world.controllers.items():
        controller.mend(replace(Faults(), **lasting.get(id, {})))
    await _until_served(world)
    if world.replicas > 1 and dice.random() < 0.75:
        # Replicas that poll a shared database make an idle second ten times as costly to run.
        await asyncio.sleep(30)
        await world.halt()
        world.replicas, world.disk.shared = 1, False
        await world.resume()
    # The last trouble comes when the faults that stay are in place.
    drained = [id for id, draining in world.drains.items() if draining]
    evacuated = (
        dice.choice([*world.controllers, *drained * 3])
        if last_trouble and dice.random() < 0.3
        else None
    )
    watch = evacuated and await operators.evacuate(world, evacuated)
    if last_trouble and dice.random() < 0.4:
        await asyncio.sleep(dice.choice((0, 5)))
        await faults.forget(world)
    since = time.time()
    await asyncio.sleep(SERVED_WITHIN_S)
    views, outlook = await properties.survey(world)
    if world.failures:
        return
    properties.check_flags(world, views, outlook)
    late = list(properties.unserved(world, views, outlook, since, patient=False))
    stalling = sum(
        x.faults.provision_s > 100 or not outlook.answers(x.id) for x in world.controllers.values()
    )
    if not late and any(properties.unserved(world, views, outlook, since, patient=True)):
        await asyncio.sleep((stalling + 1) * settings.provision_timeout + SERVED_WITHIN_S)
        views, outlook = await properties.survey(world)
        late = list(properties.unserved(world, views, outlook, since, patient=True))
    for what in late:
        world.fail(3, what)
    if watch:
        # Three rounds, each of whose asks may have to run into its deadline.
        await asyncio.wait(
            [watch], timeout=3 * settings.max_attempts * settings.provision_timeout * stalling + 1
        )
        views, outlook = await properties.survey(world)
        properties.check_evacuated(world, evacuated, watch, views, outlook)
    await _quiet_spell(world, views)


async def _until_served(world):
    while not all(port + 1 in world.virtual.servers for port in range(world.replicas)):
        await asyncio.sleep(1)


async def _recover(world):
    """The operator sees a restore through, while every controller works."""
    for controller in world.controllers.values():
        controller.mend(Faults())
    await _until_served(world)
    await operators.apply_file(world)
    for _ in range(5):
        await asyncio.sleep(20)
        answer = await operators.recover(world, "adopt")
        if answer.kind == "wrong-state":
            return True
    world.fail(3, "automatic work stays stopped, although `recover --adopt` was run five times")
    return False


async def _quiet_spell(world, before):
    def calls():
        return sum(
            (each.calls for each in world.controllers.values()), Counter(query=world.disk.queries)
        )

    seconds, earlier = (
        30 * min(world.settings.audit_interval, 6 if world.disk.shared else 60),
        calls(),
    )
    await asyncio.sleep(seconds)
    views, outlook = await properties.survey(world)
    if world.failures:
        return
    properties.check_quiet(world, before, views, calls() - earlier, seconds)
    served = properties.check_flags(world, views, outlook)
    tidy = await properties.check_tidiness(world, views, outlook)
    if not (served and tidy):
        await properties.check_status(world, views)
    await properties.check_feedback(world, views)
    properties.check_callbacks(world, views)
    await properties.check_reader(world, views)
