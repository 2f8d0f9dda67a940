"""Whether this database can be trusted to act on the controllers without being asked.

A restored or copied database is behind the controllers, and acting on it would tear down live
circuits. So a replica looks before it acts, and all replicas stop once there is proof.
"""

import asyncio
import time
from collections.abc import Collection, Iterable

from railslice import logs
from railslice.records import SliceRecord
from railslice.slices.machine.events import Permit
from railslice.store.store import Store

# At start-up, how long all slices wait for the first listings, and how long a slice waits for
# those of its own providers. A listing that never comes must not stop end times for good.
_LOOK_AT_ALL_S, _LOOK_AT_OWN_S = 5.0, 30.0


class Guard:
    def __init__(self, store: Store, automatic: bool) -> None:
        self._store, self._events, self._bell = store.cluster, store.events, store.bells.work
        self._most = Permit.ALL if automatic else Permit.FINISH
        self._lock = asyncio.Lock()
        self._started_at = time.time()
        self._looking_since: float | None = None
        self._untried: set[str] = set()
        self._unread: set[str] = set()
        # When automatic work was stopped, for as long as it is.
        self.stopped_at: float | None = None
        # The stop has yet to reach the database, which must not undo it.
        self._unstored = False
        # The providers at which this replica has seen proof since then.
        self.proven_at: set[str] = set()

    def look_first(self, provider_ids: Iterable[str]) -> None:
        self._untried = set(provider_ids)
        self._unread = set(self._untried)

    def looked_at(self, provider_id: str, readable: bool) -> None:
        if provider_id in self._unread:
            self._bell.ring()
        self._untried.discard(provider_id)
        if readable:
            self._unread.discard(provider_id)

    @property
    def era(self) -> float:
        """Names the spell since this process started, or since automatic work was stopped."""
        return self.stopped_at or self._started_at

    def permits(self) -> object:
        """A value that changes whenever `permit` may say something else of the same record."""
        self._looking_since = self._looking_since or time.monotonic()
        looked_s = time.monotonic() - self._looking_since
        if looked_s > _LOOK_AT_ALL_S:
            self._untried.clear()
        if looked_s > _LOOK_AT_OWN_S:
            self._unread.clear()
        return self.stopped_at, bool(self._untried), len(self._unread)

    def permit(self, record: SliceRecord) -> Permit:
        """What a client has asked for in this era is finished whatever else holds."""
        requested = record.era == self.era
        if self.stopped_at is not None:
            return Permit.FINISH if requested else Permit.NOTHING
        if requested or not self._unread:
            return self._most
        providers = (held.provider for held in record.reservations())
        return (
            self._most
            if not self._untried and self._unread.isdisjoint(providers)
            else Permit.NOTHING
        )

    def permits_strays(self) -> bool:
        return self.stopped_at is None and not self._untried

    async def stop(self, provider_id: str, never_issued: Collection[str]) -> None:
        async with self._lock:
            self.proven_at.add(provider_id)
            if self.stopped_at is None:
                self.stopped_at, self._unstored = time.time(), True
                self._bell.ring()
                logs.error(
                    "this database is a restore or a copy: automatic releases and reservations "
                    "are stopped until `railslice recover` is run",
                    provider=provider_id,
                    unknown_reservations=len(never_issued),
                    example=min(never_issued),
                )
            if self._unstored:
                # The copy may have been made in a way that leaves no mark.
                await self._events.leap()
                await self._store.begin_recovery(self.stopped_at)
                self._unstored = False

    async def resume(self) -> None:
        async with self._lock:
            await self._store.end_recovery()
            if self.stopped_at is not None:
                logs.info("recovery is over: automatic work resumes")
            self.stopped_at, self.proven_at, self._unstored = None, set(), False
            self._bell.ring()

    async def refresh(self) -> None:
        """Learn what an earlier run or another replica has decided."""
        async with self._lock:
            stopped_at = (await self._store.marks()).recovery_since
            if stopped_at is not None and self.stopped_at is None:
                logs.error(
                    "automatic releases and reservations are stopped, because this database is "
                    "a restore or a copy: run `railslice recover`"
                )
            if stopped_at is None and self._unstored:
                return
            self.stopped_at = stopped_at
            if stopped_at is None:
                self.proven_at = set()
            self._bell.ring()
