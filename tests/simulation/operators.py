"""What operators do. One waits for each of these before the next."""

import asyncio
import json

from tests.simulation import clients
from tests.simulation.clients import SITES
from tests.simulation.controllers import LONGEST_LAG_S
from tests.simulation.properties import check_evacuation


def spec_of(controller):
    url = f"http://127.0.0.1:9/{controller.id}"
    return {"domain": controller.domain, "url": url, "price": 1}


async def _edit(world, id, fields):
    """`world.drains` has what each provider's `draining` must be, where that is sure."""
    answer = await world.call("PATCH", f"/v1/providers/{id}", fields)
    if "draining" in fields:
        world.drains[id] = fields["draining"] if answer.status == 200 else None


def _pick(world):
    return world.dice.choice(list(world.controllers))


async def drain(world):
    await _edit(world, _pick(world), {"draining": True})


async def undrain(world):
    world.undrained_at[id := _pick(world)] = world.loop.time()
    await _edit(world, id, {"draining": False})


async def edit(world):
    world.edits += 1
    sites = world.dice.choice(([], [SITES[0]], list(SITES)))
    fields = world.dice.choice(({"sites": sites}, {"price": world.dice.choice((1, 2, 5))}))
    await _edit(world, _pick(world), fields)


async def evacuate(world, id=None):
    id = id or _pick(world)
    answer = await world.call("POST", f"/v1/providers/{id}/evacuation", {})
    if answer.status == 202:
        world.drains[id] = True
        return world.spawn(_watch(world, id, answer.body["started_at"]))
    world.drains[id] = None
    return None


async def _watch(world, id, started_at):
    pause_s, began_at = 0.3, world.loop.time()
    while True:
        await asyncio.sleep(pause_s := min(1.5 * pause_s, 20))
        answer = await world.call("GET", f"/v1/providers/{id}/evacuation", quiet=True)
        if answer.status == 404 or answer.body.get("started_at", started_at) != started_at:
            return None
        if answer.body.get("state") == "cancelled":
            return None
        if answer.body.get("state") == "finished":
            await check_evacuation(world, id, answer.body, began_at)
            return answer.body


async def remove(world):
    """Evacuate a provider and remove it or, if it is gone for good, write it off."""
    id, force = _pick(world), world.dice.random() < 0.5
    world.edits += 1
    if force:
        answer = await _write_off(world, id)
    else:
        if watch := await evacuate(world, id):
            await asyncio.wait([watch], timeout=15)
        answer = await world.call("DELETE", f"/v1/providers/{id}")
    if answer.status != 409:
        world.drains[id], world.undrained_at[id] = None, world.loop.time()
        world.removed.add(id)


async def _write_off(world, id):
    world.drains[id] = None
    world.forced.add(id)
    for _ in range(3):
        world.ledger.write_off(world.controllers[id])
        before = await world.call("GET", f"/v1/slices?provider={id}", quiet=True)
        answer = await world.call("DELETE", f"/v1/providers/{id}?force=true")
        world.ledger.write_off(world.controllers[id])
        if answer.status != 409:
            return answer
    if before.status == 200 and not any(each["pending"] for each in before.body["items"]):
        world.fail(3, f"{id} cannot be written off, although no request waits for it")
    return answer


async def apply_file(world):
    """Register all providers from a file that has never changed."""
    providers = {id: spec_of(each) for id, each in world.controllers.items()}
    world.file.write_text(json.dumps({"providers": providers}))
    return await world.command("providers", "add", "--file", str(world.file))


async def back_up(world):
    """At once, or in the midst of some coming commit."""

    def copy(_=None):
        world.say("a backup is taken")
        world.backup = world.loop.time(), world.disk.back_up()

    if commits := world.dice.choice((0, 1, 2, 3)):
        world.disk.after_commit[world.disk.commits + commits] = copy
    else:
        copy()


async def restore(world, action=None, meanwhile=None):
    if world.backup is None:
        return
    (backed_up_at, copy), world.disk.after_commit = world.backup, {}
    await world.halt()
    # No listing lags behind a restore, which takes a while.
    await asyncio.sleep(LONGEST_LAG_S + world.dice.choice((10, 60, 900)))
    world.say("the backup is restored")
    world.counts["restores"] += 1
    world.disk.restore(copy)
    world.ledger.restored(backed_up_at)
    world.backup, world.drains, world.edits = None, {}, world.edits + 1
    await world.resume()
    await apply_file(world)
    await asyncio.sleep(world.dice.choice((0, 1, 10)))
    if meanwhile := meanwhile or (
        not action and world.dice.choice((None, clients.delete, clients.extend))
    ):
        await meanwhile(world)
    await recover(world, action)


async def recover(world, action=None):
    if not world.counts["restores"]:
        return None
    action = action or world.dice.choice(("adopt", "adopt", "adopt", "release"))
    if action == "release":
        world.ledger.disowned |= world.ledger.unknown
    return await world.call("POST", "/v1/recovery", {"action": action})
