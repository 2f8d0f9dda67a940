"""How long a slice waits for what."""

from typing import NamedTuple

from railslice.records import SliceRecord


class Pauses(NamedTuple):
    """Pauses that grow with each failure in a row."""

    first_s: float
    longest_s: float
    factor: int = 2

    def after(self, failures: int) -> float:
        return float(min(self.first_s * self.factor ** min(failures, 20), self.longest_s))


# Between rounds at a start, a heal or a move.
ROUNDS = Pauses(1.0, 30.0)
RELEASES = Pauses(1.0, 10.0)
CALLBACKS = Pauses(1.0, 64.0)
# Between moves for broken promises.
HOLD_DOWN = Pauses(15.0, 3600.0)
# For which a listing may lack a new reservation, by the number of rebuilds that led to it.
UNLISTED = Pauses(12.0, 3600.0, factor=4)
# For which a reservation may be down before it is replaced, since a link may merely flap.
DOWN_S = 3.0
# Before replacing a reservation that has gone down as those before it did.
RELAPSES = Pauses(5.0, 300.0)
# After this long, earlier moves and rebuilds no longer count.
FORGOTTEN_S = 7200.0

LEASE_S, RENEWAL_S = 8.0, 3.0
# Without a Retry-After, polls grow rarer as the wait grows longer.
SHORTEST_POLL_S, LONGEST_POLL_S, POLL_SHARE = 1.0, 15.0, 0.1
# An acceptance that is older is confirmed before a live reservation is given up for it.
FRESH_S = 10.0
# A request that gives up waiting may miss a decision that is being stored just then.
ANSWER_MARGIN_S = 2.0
# A callback must not overtake the answer that gives its client the booking's id.
CALLBACK_DELAY_S = 0.1
# Replicas' clocks may differ by this much.
SKEW_S = 1.0


def follow_clock(record: SliceRecord, now: float) -> None:
    """If the clock has stepped back, take every timer back with it.

    Start and end times stay, because clients have named them by the clock.
    """
    step_s, record.clock = record.clock - now, now
    if step_s <= SKEW_S:
        return
    timers: list[tuple[object, tuple[str, ...]]] = [
        (record, ("leased_until",)),
        (record.sink, ("send_at",)),
        (record.hold_down, ("last_at",)),
        *((each, ("at",)) for each in record.backoffs.values()),
        *((each, ("answer_by",)) for each in record.negotiations),
        *((ask, ("since", "deadline")) for ask in record.open_asks()),
        *(
            (each, ("retry_at", "held_since", "lost_at", "releasing_since"))
            for each in record.reservations()
        ),
    ]
    for owner, names in timers:
        for name in names:
            if at := getattr(owner, name, None):
                setattr(owner, name, at - step_s)
