"""What must be so, worked out from the clients' answers and the controllers' journals alone."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime

ANY = object()
# A write that was sent this long before another has reached the service first.
_SURELY_FIRST_S = 5.0


def moment(text):
    return text and datetime.fromisoformat(text).timestamp()


@dataclass
class Write:
    fields: dict
    sent_at: float
    answered_at: float = math.inf
    # True once it is acknowledged, and False if it is sure to have had no effect.
    made: bool | None = None
    # For a change that was answered with 202.
    change_id: str | None = None
    known_at: float = 0.0


@dataclass
class Slice:
    """One request for a slice, and what its client has done and heard since."""

    name: str
    writes: list
    id: str | None = None
    # Its client was told that it is held or booked.
    promised: bool = False
    seen_active: bool = False
    deletion: Write | None = None
    # The backup that was restored does not know it.
    postdates_backup: bool = False
    active_after_backup: bool = False
    active_at: float = math.inf
    measured_ms: float = 0.0
    # The statuses that its callbacks have had, if it was booked with a sink.
    callbacks: list | None = None
    seen_allocations: set = field(default_factory=set)

    def values(self, name, read_at=math.inf):
        """What a read that began at this time may find in a field."""
        writes = [x for x in self.writes if name in x.fields and x.made is not False]
        made = [x.sent_at for x in writes if x.made and max(x.answered_at, x.known_at) <= read_at]
        last = max(made, default=-math.inf)
        return [
            x.fields[name]
            for x in writes
            if min(x.answered_at, x.sent_at + _SURELY_FIRST_S) >= last
        ]

    def ends(self):
        return [math.inf if x in (None, ANY) else moment(x) for x in self.values("end_time")]


class Ledger:
    def __init__(self, world):
        self._world = world
        self.slices, self.by_id = [], {}
        self.asked_at, self.owners = {}, {}
        # How often each provider has accepted or refused each delay.
        self.decisions = Counter()
        # By slice and domain, the reservations that were lost through no fault of the service.
        self.gone = defaultdict(list)
        # The slices that a controller had no room for, and when each first held each domain.
        self.lacked_room, self.first_held = set(), {}
        self.written_off = set()
        self.listed = set()
        # Issued by a database that has been replaced by its backup; and those of them that the
        # operator has told it to release.
        self.unknown, self.disowned = set(), set()
        self._may_have_ended = set()

    def may_have_ended(self, slice_):
        """Once true it stays true, although the clock may step back."""
        if slice_.deletion or min(slice_.ends()) <= self._world.latest_time():
            self._may_have_ended.add(slice_.name)
        return slice_.name in self._may_have_ended

    def saw(self, slice_, view):
        slice_.id, self.by_id[view["id"]] = view["id"], slice_
        slice_.seen_allocations.update(each["reservation_id"] for each in view["allocations"])
        if view["state"] in ("active", "degraded"):
            slice_.promised = slice_.seen_active = True
            slice_.active_at = min(slice_.active_at, self._world.loop.time())

    def asked(self, order):
        self.owners[order.reservation_id] = order.slice_id
        self.asked_at.setdefault(order.reservation_id, self._world.loop.time())
        slice_ = self.by_id.get(order.slice_id)
        starts = slice_.values("start_time") if slice_ else []
        if starts and all(
            x not in (None, ANY) and moment(x) > self._world.latest_time() for x in starts
        ):
            self._world.fail(2, f"{slice_.id} is reserved before its start time")

    def forgotten(self, controller, order):
        self.gone[order.slice_id, controller.domain].append(order.reservation_id)

    def write_off(self, controller):
        for order in [*controller.held.values(), *controller.pending.values()]:
            self.written_off.add(order.reservation_id)
            self.forgotten(controller, order)

    def holdings(self, slice_id, domain):
        return [
            (controller, order)
            for controller in self._world.controllers.values()
            if controller.domain == domain
            for order in controller.held.values()
            if order.slice_id == slice_id and order.reservation_id not in self.written_off
        ]

    def released(self, controller, order):
        id, slice_ = order.reservation_id, self.by_id.get(order.slice_id)
        if id in self.disowned or id in self.written_off:
            self.forgotten(controller, order)
        elif self._was_carrying(slice_, controller.domain, id):
            what = f"{controller.id} was told to release {id}"
            self._world.fail(1, f"{what}, the last that {slice_.id} had in {controller.domain}")

    def found_stray(self, controller, id):
        """These controllers never hold what they have released, so an audit has nothing to find."""
        if not (self._world.counts["restores"] or controller.id in self._world.forced):
            self._world.fail(1, f"{id} was taken off the record while {controller.id} held it")

    def _was_carrying(self, slice_, domain, id):
        if not (slice_ and slice_.seen_active) or self.may_have_ended(slice_):
            return False
        # It was still being made in the backup, and the operator has had the rest of it released.
        if slice_.active_after_backup and any(self.owners[x] == slice_.id for x in self.disowned):
            return False
        if self.holdings(slice_.id, domain) or self.is_hidden(slice_.id):
            return False
        if any(x is not ANY and domain not in x for x in slice_.values("domains")):
            return False
        # Where a controller has left the slice bare, what never came to serve it may be undone,
        # and so may what the lost one had replaced.
        gone = self.gone[slice_.id, domain]
        return not gone or (
            id in slice_.seen_allocations
            and all(self.asked_at[each] < self.asked_at[id] for each in gone)
        )

    def is_hidden(self, slice_id):
        """Whether it holds something that a restored database has had no chance to learn of."""
        return any(
            order.slice_id == slice_id and id in self.unknown and id not in self.listed
            for controller in self._world.controllers.values()
            for id, order in controller.held.items()
        )

    def restored(self, backed_up_at):
        """Whatever was acknowledged after the backup may be gone."""
        now = self._world.loop.time()
        self.unknown |= {id for id, at in self.asked_at.items() if at >= backed_up_at}
        self.listed = set()
        for each in self.slices:
            for write in filter(None, [*each.writes, each.deletion]):
                # A change that got 202 before the backup may have been decided after it.
                if write.answered_at >= backed_up_at or write.change_id:
                    write.made = write.change_id = None
            each.active_after_backup |= each.active_at >= backed_up_at
            # Adoption takes the SLA from the controllers, which know nothing of the rest.
            adopted = dict.fromkeys(("delay_ms", "throughput_mbps", "domains", "site"), ANY)
            if each.writes[0].answered_at >= backed_up_at:
                each.postdates_backup = True
                adopted |= dict.fromkeys(("end_time", "start_time", "pin", "max_cost"), ANY)
            each.writes.append(Write(adopted, now, now))
