"""What clients do. Each notes in the ledger what it sent, and what it was told."""

import asyncio
import json
from datetime import UTC, datetime, timedelta

from starlette.responses import Response

from tests.simulation.ledger import ANY, Slice, Write

SINK = "127.0.0.1:10"
SITES = ("harbour", "airport")
AT_ONCE = {"Prefer": "respond-async"}


def from_now(seconds):
    return (datetime.now(UTC) + timedelta(seconds=round(seconds))).isoformat()


def _pick(world):
    """Mostly the slice that was touched last, so that operations meet."""
    live = [x for x in world.ledger.slices if x.id and not (x.deletion and x.deletion.made)]
    if live and not (world.focus in live and world.dice.random() < 0.6):
        world.focus = world.dice.choice(live)
    return world.focus if live else None


def _patience(world):
    return world.dice.choice((AT_ONCE, AT_ONCE, {"Prefer": "wait=3"}, {}, {}))


async def _write(world, write, method, path, headers=None):
    body = write.fields if method != "DELETE" else None
    answer = await world.call(method, path, body, headers)
    write.answered_at = world.loop.time()
    # A failing database leaves nothing behind, unless there is a key or a commit was in doubt.
    in_doubt = "Idempotency-Key" in (headers or {}) or world.counts["step: lost_commit"]
    unsure = answer.status is None or answer.kind == "deleted"
    unsure |= answer.kind == "database-unavailable" and bool(in_doubt)
    if answer.status == 500:
        world.fail(0, f"{method} {path} got 500")
    write.made = None if unsure else answer.status < 300
    return answer


async def create(world, headers=None, **given):
    dice, ledger = world.dice, world.ledger
    domains = [x for x in world.domains if dice.random() < 0.85] or world.domains[:1]
    candidates = [id for id, at in world.controllers.items() if at.domain in domains]
    pins = dice.sample(candidates, min(len(candidates), dice.choice((0, 0, 0, 1, 2, 3))))
    fields = {
        "name": f"slice {len(ledger.slices)}",
        "delay_ms": dice.choice((60, 100, 100, 150)),
        "domains": domains,
        "throughput_mbps": dice.choice((None, 10)),
        "site": dice.choice(SITES),
        "pin": sorted(pins) or None,
        "max_cost": dice.choice((None, None, None, len(domains) + 1)),
        "exclude": [dice.choice(candidates)] if not pins and dice.random() < 0.1 else None,
        "start_time": None,
        "end_time": from_now(dice.uniform(5, 400)) if dice.random() < 0.3 else None,
    }
    write = Write(fields | given, world.loop.time())
    ledger.slices.append(slice_ := Slice(fields["name"], [write]))
    key = {"Idempotency-Key": slice_.name} if dice.random() < 0.5 else {}
    for _ in range(6):
        answer = await _write(
            world, write, "POST", "/v1/slices", key | (headers or _patience(world))
        )
        if not (key and (write.made is None or answer.kind == "key-in-flight")):
            break
        write.made = None
        await asyncio.sleep(5)
    if (
        key
        and answer.kind == "unreachable"
        and not (answer.body["domains"] or world.counts["restores"])
    ):
        world.fail(1, f"{slice_.name} had a key, and was undone: {answer.body['detail']}")
    if write.made:
        ledger.saw(slice_, answer.body)
        slice_.promised |= answer.body["state"] == "scheduled"
        world.focus = slice_
    return slice_


async def book(world):
    start_s = world.dice.uniform(3, 90)
    end = from_now(start_s + world.dice.uniform(5, 400)) if world.dice.random() < 0.4 else None
    await create(world, start_time=from_now(start_s), end_time=end)


async def book_with_sink(world):
    """Through the CAMARA API, which tells how the booking turns out."""
    start, end = from_now(world.dice.uniform(3, 60)), from_now(world.dice.uniform(70, 300))
    write = Write({"start_time": start, "end_time": end, "delay_ms": 100}, world.loop.time())
    write.fields |= dict.fromkeys(("throughput_mbps", "domains", "site", "pin"), ANY)
    area = {"areaType": "CIRCLE", "center": {"latitude": 52, "longitude": 5}, "radius": 500}
    body = {
        "serviceTime": {"startDate": start, "endDate": end},
        "serviceArea": area,
        "sliceQosProfile": {"downStreamDelayBudget": {"value": 100, "unit": "Milliseconds"}},
        "sink": f"http://{SINK}/{len(world.ledger.slices)}",
    }
    world.ledger.slices.append(slice_ := Slice(body["sink"], [write], callbacks=[]))
    answer = await world.call("POST", "/network-slice-booking/v0.2rc1/slices", body)
    write.answered_at = world.loop.time()
    if answer.status == 201:
        write.made, slice_.promised, slice_.id = True, True, answer.body["sliceId"]
        world.ledger.by_id[slice_.id] = slice_


async def sink(world, scope, receive, send):
    """Every third call fails."""
    status = json.loads((await receive())["body"])["data"]["status"]
    works = world.dice.random() < 2 / 3
    if works:
        world.ledger.slices[int(scope["path"][1:])].callbacks.append(status)
    world.counts["callbacks"] += 1
    await Response(status_code=204 if works else 503)(scope, receive, send)


async def patch(world, slice_, fields, headers=None):
    slice_.writes.append(write := Write(fields, world.loop.time()))
    answer = await _write(
        world, write, "PATCH", f"/v1/slices/{slice_.id}", headers or _patience(world)
    )
    if write.made:
        world.ledger.saw(slice_, answer.body)
    if answer.status == 202:
        write.made, write.change_id = None, (answer.body.get("last_change") or {}).get("id")
    return answer


async def change(world):
    if slice_ := _pick(world):
        dice = world.dice
        fields = dice.choice(
            (
                {"delay_ms": dice.randrange(40, 160)},
                {"throughput_mbps": dice.randrange(1, 100)},
                {
                    "throughput_mbps": dice.randrange(1, 100),
                    "end_time": from_now(dice.uniform(60, 300)),
                },
                {"site": dice.choice(SITES)},
                {"pin": None, "domains": [x for x in world.domains if dice.random() < 0.7] or None},
            )
        )
        if fields.get("domains", ()) is None:
            fields["domains"] = world.domains
        await patch(world, slice_, fields)


async def extend(world):
    if slice_ := _pick(world):
        await patch(
            world, slice_, {"end_time": world.dice.choice((None, from_now(86_400), from_now(200)))}
        )


async def loosen(world):
    """A budget that is met by what the slice holds and measures needs nobody's consent."""
    if not (slice_ := _pick(world)):
        return
    budgets = slice_.values("delay_ms")
    edits = world.edits
    budget_ms = 1 + 2 * max([slice_.measured_ms, *(x for x in budgets if x is not ANY)])
    answer = await patch(world, slice_, {"delay_ms": min(budget_ms, 10_000)})
    doubts = (ANY in budgets, budget_ms > 10_000, edits, world.edits, slice_.id in world.suspected)
    if answer.kind in ("refused", "unreachable") and not any(doubts):
        world.fail(3, f"{slice_.id} was refused a looser budget, which it meets as it is")


async def delete(world, slice_=None):
    if slice_ := slice_ or _pick(world):
        slice_.deletion = write = Write({}, world.loop.time())
        await _write(world, write, "DELETE", f"/v1/slices/{slice_.id}")


async def cancel(world):
    """Delete a slice while its first calls are on their way."""
    if (slice_ := await create(world, AT_ONCE)).id:
        await delete(world, slice_)


async def measure(world):
    if slice_ := _pick(world):
        dice = world.dice
        sample = {"delay_ms": dice.choice((20, 120, 180))}
        if dice.random() < 0.5:
            sample["domain"] = dice.choice(world.domains)
        slice_.measured_ms = max(slice_.measured_ms, 3 * sample["delay_ms"])
        path = f"/v1/slices/{slice_.id}/measurements"
        await world.call("POST", path, {"measurements": [sample] * 4})
