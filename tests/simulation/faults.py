"""What goes wrong. Most faults last for a while, and then end by themselves."""

import math
from dataclasses import replace

from railslice.store.errors import StoreUnavailableError
from tests.simulation.controllers import LONGEST_LAG_S, Faults

# For each way in which a controller misbehaves, the settings that it may come with.
MISBEHAVIOURS = {
    "slow": [{"latency_s": 0.5}, {"latency_s": 3}, {"latency_s": 7}],
    "pending": [{"provision_s": 4}, {"provision_s": 25}, {"provision_s": 40, "teardown_s": 5}],
    "stuck": [{"provision_s": math.inf}],
    "full": [{"full": True}],
    "picky": [{"least_ms": 40}],
    "overrunning": [{"overrun": 5}],
    "silent": [{"silent": how} for how in ("errors", "refuses connections", "hangs")],
    "flapping": [{"flap_s": 4}, {"flap_s": 15}],
    "lossy": [{"lossy": 0.15}, {"lossy": 0.5}],
    "busy": [{"busy": 0.3}, {"busy": 1}],
    "undeletable": [{"undeletable": True}],
    "lagging": [{"lag_s": 3}, {"lag_s": 10}, {"lag_s": LONGEST_LAG_S}],
    "cut short": [{"cut": 1}, {"cut": 2}, {"cut": -1}, {"cut": -2}, {"cut": 0.1}],
}
LASTING = [kind for kind in MISBEHAVIOURS if kind not in ("slow", "lossy", "busy")]


def _for_a_while(world, what, begin, end):
    seconds = world.dice.choice((1, 5, 20, 60, 300))
    world.say(f"{what} for {seconds} s")
    begin()
    world.endings.append(world.loop.call_later(seconds, end))


def misbehave(kind):
    async def fault(world):
        dice, everyone = world.dice, list(world.controllers.values())
        one = dice.choice(everyone)
        # Where a whole domain has it, work piles up, and meets other work.
        domain = [at for at in everyone if at.domain == one.domain]
        hit, how = dice.choice(([one], [one], domain, everyone)), dice.choice(MISBEHAVIOURS[kind])

        def set_to(settings):
            for at in hit:
                at.faults = replace(at.faults, **settings)

        usual = {name: getattr(Faults, name) for name in how}
        what = f"{', '.join(at.id for at in hit)}: {kind} {how}"
        _for_a_while(world, what, lambda: set_to(how), lambda: set_to(usual))

    return fault


async def forget(world):
    at = world.dice.choice(list(world.controllers.values()))
    ids = list(at.held) if world.dice.random() < 0.7 else list(at.held)[-1:]
    world.say(f"{at.id} forgets {', '.join(ids) or 'nothing'}")
    at.forget(ids)


async def crash(world):
    """At once, or between some coming commit and its acknowledgement."""
    if commits := world.dice.choice((0, 1, 1, 2, 3)):
        world.disk.after_commit[world.disk.commits + commits] = world.kill
    else:
        world.kill(world.dice.choice(list(world.processes.values())))


async def restart(world):
    process = world.dice.choice(list(world.processes.values()))
    world.say(f"replica {process.port} is stopped")
    process.stop()


async def full_disk(world):
    disk = world.disk
    _for_a_while(world, "the disk is full", lambda: disk.fill(True), lambda: disk.fill(False))


async def database_away(world):
    def reachable(value):
        return lambda: setattr(world.disk, "reachable", value)

    _for_a_while(world, "the database is away", reachable(False), reachable(True))


async def lost_commit(world):
    def break_connection(_):
        world.say("a commit is made, but its acknowledgement is lost")
        raise StoreUnavailableError("the connection broke", in_doubt=True)

    world.disk.after_commit[world.disk.commits + world.dice.randint(1, 3)] = break_connection


async def clock_step(world):
    seconds = world.dice.choice((-3600, -3600, -86_400, -30, 30, 3600))
    world.say(f"the clock steps by {seconds} s")
    world.latest_time()
    world.virtual.step_clock(seconds)
