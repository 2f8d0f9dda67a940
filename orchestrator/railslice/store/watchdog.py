"""Noticing a database server that keeps its connections open but has stopped answering.

No time-out on the server or in TCP catches that. One on each query would also cut off those that
are merely long, so a call that takes long only prompts a ping over a connection of its own.
If another server answers that, the host name has moved on, and the calls will never end.
"""

import asyncio
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from weakref import WeakSet

from sqlalchemy import Engine, event, exc

from railslice.store.errors import StoreUnavailableError

_Result = TypeVar("_Result")

WHICH_SERVER = "pg_postmaster_start_time()"

_LOOK_S = 0.25
_SUSPICIOUS_S, _PING_S = 0.75, 2.5
# Longer than the server lets any statement run. One connection can be dead while others work.
_LONGEST_CALL_S = 45.0
_LONGEST_PING_S = 10.0
_SILENT = "the server does not answer"


def sever(connection: Any) -> None:
    """Make a call that waits on this connection fail, from another thread."""
    with suppress(Exception), socket.socket(fileno=socket.dup(connection.fileno())) as twin:
        twin.shutdown(socket.SHUT_RDWR)


class Watchdog:
    def __init__(self, engine: Engine, pinger: Engine) -> None:
        self._pinger = pinger
        self._connections: WeakSet[Any] = WeakSet()
        self._lock = threading.Lock()
        # When each call began, oldest first.
        self._calls: dict[asyncio.Future[Any], float] = {}
        self._watching: asyncio.Task[None] | None = None
        self.frozen = False
        # The one that took the last write, and the one that answered the last ping.
        self.server: object = None
        self._pinged: object = None
        for each in (engine, pinger):
            event.listen(each, "connect", self._remember)

    async def guard(self, begin: Callable[[], asyncio.Future[_Result]]) -> _Result:
        if self.frozen:
            raise StoreUnavailableError(_SILENT)
        call = begin()
        self._calls[call] = time.monotonic()
        if self._watching is None:
            self._watching = asyncio.create_task(self._watch())
        # A caller that is cancelled leaves its thread waiting, so the call stays under watch.
        call.add_done_callback(lambda _: self._calls.pop(call, None))
        try:
            return await asyncio.shield(call)
        except asyncio.CancelledError:
            if not call.cancelled():
                raise
            raise StoreUnavailableError(_SILENT, in_doubt=True) from None

    def close(self) -> None:
        """Nobody waits for the calls that are left, and they must not hold up the exit."""
        if self._calls:
            self.frozen = True
            self._sever()

    def _sever(self) -> None:
        """Free every thread that waits for the server. Their connections are made anew."""
        with self._lock:
            connections = list(self._connections)
        for connection in connections:
            sever(connection)

    def _remember(self, connection: Any, _: object) -> None:
        with self._lock:
            self._connections.add(connection)

    async def _watch(self) -> None:
        try:
            while self._calls:
                await asyncio.sleep(_LOOK_S)
                if self._longest_s() > _SUSPICIOUS_S:
                    patience_s = _LONGEST_CALL_S if await self._ping(_PING_S) else _PING_S
                    if self.server and self._pinged not in (None, self.server):
                        patience_s = _SUSPICIOUS_S
                    # A call that has ended meanwhile shows that the server was only slow.
                    if self._longest_s() > patience_s:
                        await self._ride_out()
        finally:
            self._watching, self.frozen = None, False

    def _longest_s(self) -> float:
        now = time.monotonic()
        return now - next(iter(self._calls.values()), now)

    async def _ride_out(self) -> None:
        self.frozen, self.server = True, None
        calls, self._calls = self._calls, {}
        for call in calls:
            call.cancel()
        while self.frozen:
            self._sever()
            await asyncio.sleep(_LOOK_S)
            self.frozen = not await self._ping(_LONGEST_PING_S)

    async def _ping(self, patience_s: float) -> bool:
        """An error that comes at once is an answer: the calls will get it too."""
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[bool] = loop.create_future()
        self._pinged = None

        def ping() -> None:
            started, answered = time.monotonic(), True
            try:
                with self._pinger.connect() as connection:
                    self._pinged = connection.exec_driver_sql(f"SELECT {WHICH_SERVER}").scalar()
            except exc.DBAPIError:
                answered = time.monotonic() - started < _PING_S
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(answer.set_result, answered)

        threading.Thread(target=ping, name="db-ping", daemon=True).start()
        await asyncio.wait([answer], timeout=patience_s)
        return answer.done() and answer.result()
