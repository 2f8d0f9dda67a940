"""Controllers in memory, behind the driver seam. What they hold is the truth."""

import asyncio
import contextvars
import math
import time
from collections import Counter, deque
from dataclasses import dataclass
from typing import ClassVar

from railslice.providers.drivers import base
from railslice.providers.http import CallError, ControllerBusyError, StatusError
from tests.simulation.replicas import die_if_killed

LONGEST_LAG_S = 20


@dataclass
class Faults:
    latency_s: float = 0.01
    # Infinite if a new reservation never gets past pending.
    provision_s: float = 0.0
    teardown_s: float = 0.0
    full: bool = False
    least_ms: float = 0.0
    # It delivers this many times the delay that it promised, and its listing says so.
    overrun: float = 0.0
    # "errors", "refuses connections" or "hangs".
    silent: str | None = None
    # It is silent for every other spell of this length.
    flap_s: float = 0.0
    # The share of calls that fail, before or after they are carried out.
    lossy: float = 0.0
    busy: float = 0.0
    undeletable: bool = False
    lag_s: float = 0.0
    # The listing shows only so many of the oldest or, if negative, of the newest.
    cut: float = 0


class Controller:
    """One that is not `findable` picks its own ids and has no listing, as a CAMARA server does."""

    def __init__(self, world, id, findable):
        self.id, self.domain, self.findable = id, id.partition("-")[0], findable
        self._world, self._loop, self._dice = world, world.loop, world.dice
        self.faults = Faults()
        self.held, self.pending = {}, {}
        # In slices and in Mbit/s. A slice's new reservation shares the room of its old one.
        self.capacity = math.inf, math.inf
        self._asked, self._refused, self._torn_down_at = set(), set(), {}
        self._listings = deque([(-math.inf, {})])
        self.calls = Counter()

    def is_silent(self):
        flap_s = self.faults.flap_s
        return self.faults.silent or (flap_s and self._loop.time() // flap_s % 2 and "errors")

    def forget(self, ids):
        for id in ids:
            self._world.ledger.forgotten(self, self.held.pop(id))
        self._changed()

    async def call(self, kind, carry_out):
        """A call that has left is carried out even if its caller has given up or died."""
        die_if_killed()
        self.calls[kind] += 1
        faults, dice, silence = self.faults, self._dice, self.is_silent()
        if silence == "hangs":
            await self._loop.create_future()
        if silence or dice.random() < faults.busy:
            await asyncio.sleep(0.01)
            if silence == "refuses connections":
                raise CallError("cannot connect: connection refused", sent=False)
            raise StatusError(502) if silence else ControllerBusyError(dice.choice((0.2, 1, 8)))
        fate = dice.random() < faults.lossy and dice.choice(("dropped", "unanswered", "late"))
        there_s, back_s = (faults.latency_s * dice.uniform(0.2, 0.8) for _ in range(2))
        result = []
        if fate != "dropped":
            there_s += 6 * (fate == "late")
            self._later(there_s, lambda: result.append(carry_out()))
        await asyncio.sleep(there_s + back_s)
        if fate in ("dropped", "unanswered"):
            raise StatusError(502)
        if isinstance(result[0], Exception):
            raise result[0]
        return result[0]

    def reserve(self, order):
        id = order.reservation_id
        if id in self._asked and not self.findable:
            self._world.fail(1, f"{self.id} was asked twice for {id}, and so holds it twice")
        self._asked.add(id)
        if not (id in self.held or id in self._refused or id in self.pending):
            self._world.ledger.asked(order)
            if (wait_s := self.faults.provision_s) and self.findable:
                self._say("is at work on", order)
                self.pending[id] = order
                if wait_s < math.inf:
                    self._later(wait_s, lambda: id in self.pending and self._decide(order))
            else:
                self._decide(order)
        if id in self.pending:
            return base.Pending()
        remote_id = None if self.findable else f"at {self.id}"
        return base.Accepted(remote_id) if id in self.held else base.Refused("no room")

    def release(self, order):
        id, now = order.reservation_id, self._loop.time()
        if id in self.held:
            if self.faults.undeletable:
                return StatusError(409)
            if not (self.findable or order.remote_id):
                return CallError("the booking's id is not on record", sent=False)
            if self._torn_down_at.setdefault(id, now + self.faults.teardown_s) > now:
                return base.Pending(1.0)
            self._say("releases", self.held[id])
            if not order.slice_id:
                self._world.ledger.found_stray(self, id)
            self._world.ledger.released(self, self.held.pop(id))
            self._changed()
        self.pending.pop(id, None)
        self._refused.add(id)
        return None

    def listing(self):
        then = self._loop.time() - self.faults.lag_s
        orders = list(next(held for at, held in reversed(self._listings) if at <= then).values())
        if cut := self.faults.cut:
            orders = orders[: int(cut)] if cut > 0 else orders[cut:]
        self._world.ledger.listed.update(each.reservation_id for each in orders)
        details = [
            base.Listed(x.reservation_id, x.slice_id, x.delay_ms, x.throughput_mbps, x.site)
            for x in orders
        ]
        measured = {x.reservation_id: x.delay_ms * (self.faults.overrun or 1) for x in orders}
        return base.Page(
            list(measured),
            lambda: details,
            delays_ms=[each.delay_ms for each in orders],
            measured_ms=measured if self.faults.overrun else {},
        )

    def mend(self, faults):
        """From now on it has these faults alone. What it never meant to finish, it now does."""
        self.faults = faults
        if faults.provision_s < math.inf:
            for order in list(self.pending.values()):
                self._decide(order)

    def _decide(self, order):
        self.pending.pop(order.reservation_id, None)
        refuses = self.faults.full or order.delay_ms < self.faults.least_ms
        others = {x.slice_id: x.throughput_mbps or 0 for x in self.held.values()}
        others[order.slice_id] = order.throughput_mbps or 0
        if len(others) > self.capacity[0] or sum(others.values()) > self.capacity[1] + 1e-3:
            refuses = True
            self._world.ledger.lacked_room.add(order.slice_id)
        if not refuses:
            self._world.ledger.first_held.setdefault((order.slice_id, self.domain), time.time())
        self._world.ledger.decisions[self.id, order.delay_ms, not refuses] += 1
        if refuses:
            self._say("refuses", order)
            self._refused.add(order.reservation_id)
        else:
            self._say("holds", order)
            self.held[order.reservation_id] = order
            self._changed()

    def _changed(self):
        now, listings = self._loop.time(), self._listings
        listings.append((now, dict(self.held)))
        while listings[1][0] < now - LONGEST_LAG_S:
            listings.popleft()

    def _later(self, seconds, work):
        self._loop.call_later(seconds, work, context=contextvars.Context())

    def _say(self, what, order):
        about = f"{order.reservation_id} of {order.slice_id}, at {order.delay_ms:.4g} ms"
        self._world.say(f"  {self.id} {what} {about}")


class Driver(base.Driver):
    controllers: ClassVar[dict] = {}

    def __init__(self, endpoint, options):
        super().__init__(endpoint, options)
        self._at = self.controllers[endpoint.url.rpartition("/")[2]]
        self.can_find = self.can_list = self._at.findable
        self.can_read = not self._at.findable

    async def reserve(self, order):
        return await self._at.call("ask", lambda: self._at.reserve(order))

    async def poll(self, order):
        if self.can_find:
            return await self._at.call("poll", lambda: self._at.reserve(order))
        return base.Accepted() if await self.holds(order) else base.Failed("it has lost it")

    async def release(self, order):
        return await self._at.call("release", lambda: self._at.release(order))

    async def probe(self, unused_id):
        await self._at.call("probe", lambda: None)

    async def list(self, cursor, etag):
        return await self._at.call("read", self._at.listing)

    async def holds(self, order):
        return await self._at.call("read", lambda: order.reservation_id in self._at.held)
