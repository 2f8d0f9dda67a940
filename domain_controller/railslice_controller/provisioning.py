"""Setting reservations up and tearing them down, which may take time, and a journal of both."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel, Field

from railslice_controller.provider import DELETED, Provider
from railslice_proto.controller import Decision, ReservationRequest

JOURNAL_ENTRIES = 1_000_000

Change = Literal["held", "released", "forgotten"]


class Entry(BaseModel):
    at: float = Field(description="Seconds since 1970.")
    change: Change = Field(
        description="`released` is the start of a teardown; `forgotten` is a loss."
    )
    id: str
    slice_id: str


class Provisioning:
    def __init__(self, provider: Provider) -> None:
        self._provider = provider
        # Work that never finishes has no timer.
        self._setups: dict[str, asyncio.TimerHandle | None] = {}
        self._teardowns: dict[str, asyncio.TimerHandle] = {}
        self._warm_at = 0.0
        self.journal: deque[Entry] = deque(maxlen=JOURNAL_ENTRIES)
        self.on_restart: list[Callable[[], None]] = []

    @property
    def pending(self) -> int:
        return len(self._setups) + len(self._teardowns)

    @property
    def warming_up(self) -> bool:
        return time.monotonic() < self._warm_at

    def warm_up(self, seconds: float) -> None:
        self._warm_at = time.monotonic() + seconds

    def knows(self, id: str) -> bool:
        return id in self._setups or self._provider.knows(id)

    def reserve(self, id: str, request: ReservationRequest) -> Decision | None:
        """Return None while the reservation is being set up."""
        behaviour = self._provider.behaviour
        if id in self._teardowns:
            return DELETED
        if self._setups.get(id):
            return None
        if (behaviour.provision_s or behaviour.never_finish) and not self._provider.knows(id):
            self._setups[id] = (
                None
                if behaviour.never_finish
                else asyncio.get_running_loop().call_later(
                    behaviour.provision_s, self._decide, id, request
                )
            )
            return None
        return self._decide(id, request)

    def release(self, id: str) -> bool:
        """Return whether it is gone. One that is still being set up is cancelled at once."""
        if id in self._teardowns:
            return False
        if setup := self._setups.pop(id, None):
            setup.cancel()
        if id in self._provider.held:
            if self._provider.behaviour.ignore_deletes:
                return True
            self._note("released", id)
            for other in (
                self._provider.held.keys() - {id} if self._provider.behaviour.fragile else ()
            ):
                self.fail(other)
            if teardown_s := self._provider.behaviour.teardown_s:
                loop = asyncio.get_running_loop()
                self._teardowns[id] = loop.call_later(teardown_s, self._remove, id)
                return False
        self._remove(id)
        return True

    def fail(self, id: str, change: Change = "forgotten") -> None:
        """Lose one reservation at once, as to a fault in the network."""
        if id in self._provider.held:
            self._note(change, id)
            self._provider.release(id)

    def restart(self) -> None:
        for id in self._provider.held.keys() - self._teardowns.keys():
            self._note("forgotten", id)
        for timer in filter(None, (*self._setups.values(), *self._teardowns.values())):
            timer.cancel()
        self._setups.clear()
        self._teardowns.clear()
        self._provider.restart()
        for forget in self.on_restart:
            forget()

    def _decide(self, id: str, request: ReservationRequest) -> Decision:
        self._setups.pop(id, None)
        new = id not in self._provider.held
        decision = self._provider.reserve(id, request)
        if new and id in self._provider.held:
            self._note("held", id)
        return decision

    def _remove(self, id: str) -> None:
        self._teardowns.pop(id, None)
        self._provider.release(id)

    def _note(self, change: Change, id: str) -> None:
        if self._provider.behaviour.record:
            slice_id = self._provider.held[id].slice_id
            self.journal.append(Entry(at=time.time(), change=change, id=id, slice_id=slice_id))
