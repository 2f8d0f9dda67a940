"""A reader of the event stream that is as strict as the strictest EventSource."""

import asyncio
import json
from contextlib import suppress

TERMS = ("delay_ms", "throughput_mbps", "domains", "site", "pin")


def essence(state, sla, allocations):
    """What property 6 says that a reader can know of a slice."""
    providers = [each["provider"] for each in allocations or ()]
    return {"state": state, "providers": providers, **{x: (sla or {}).get(x) for x in TERMS}}


class Reader:
    def __init__(self, world):
        self._world = world
        self.slices = {}
        self._place = None
        self._events = {}
        self._stale = False
        self.pause_s = world.dice.choice((3, 3, 60))
        self.connected = asyncio.Event()

    async def run(self):
        while True:
            headers = {"Accept": "text/event-stream"}
            if self._place:
                headers["Last-Event-ID"] = self._place
            with suppress(ConnectionError):
                url = f"{self._world.url()}/v1/events"
                async with await self._world.virtual.request("GET", url, headers) as stream:
                    await self._read(stream)
            await asyncio.sleep(self.pause_s)

    async def _read(self, stream):
        if stream.status == 410:
            self._world.say("the reader is told that its place is gone")
            self._place, self._stale = None, True
            return
        if stream.status != 200:
            # Without a place it is a new one, and the program that made it sees the error.
            if self._place:
                self._world.fail(6, f"an EventSource has stopped for good, at a {stream.status}")
            return
        if self._stale:
            answer = await self._world.call("GET", "/v1/slices?limit=1000", quiet=True)
            if answer.status != 200:
                return
            views = answer.body["items"]
            self.slices = {x["id"]: essence(x["state"], x, x["allocations"]) for x in views}
        while chunk := await stream.readany():
            self.connected.set()
            for frame in chunk.decode().split("\n\n"):
                fields = dict(line.partition(":")[::2] for line in frame.splitlines())
                if "data" in fields:
                    self._place, self._stale = fields["id"].strip(), False
                    if "event" not in fields:
                        self._take(json.loads(fields["data"]))

    def _take(self, event):
        world, data = self._world, event["data"]
        if self._events.setdefault(event["id"], event) != event:
            world.fail(6, f"the id {event['id']} was given to two events")
        kind = event["type"].removeprefix("railslice.")
        world.counts[f"event: {kind}"] += 1
        world.say(f"    {event['subject']} {data.get('state') or data['health']}: {data['reason']}")
        if "slice_id" in data:
            known = essence(data["state"], data.get("sla"), data.get("allocations"))
            before = self.slices.get(data["slice_id"], {}).get("state")
            if data["previous_state"] != before and not world.counts["restores"]:
                world.fail(
                    6,
                    f"{data['slice_id']} was {before}, and an event says {data['previous_state']}",
                )
            self.slices[data["slice_id"]] = known
            if slice_ := world.ledger.by_id.get(data["slice_id"]):
                view = {"id": slice_.id, "allocations": data.get("allocations", ())}
                world.ledger.saw(slice_, view | {"state": data["state"]})
