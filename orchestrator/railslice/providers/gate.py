"""The one way to a controller. It decides when a call may go, and it alone judges health."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    asynccontextmanager,
    nullcontext,
    suppress,
)
from dataclasses import replace
from functools import partial
from typing import TypeVar

from railslice import logs
from railslice.metrics import Metrics
from railslice.open_files import Sockets
from railslice.providers.dispatch import Dispatcher, Limits
from railslice.providers.drivers.base import (
    Accepted,
    Driver,
    Failed,
    Order,
    Page,
    Pending,
    Reply,
)
from railslice.providers.events import EventReader
from railslice.providers.health import Health
from railslice.providers.http import (
    CallError,
    ControllerBusyError,
    DisconnectedError,
    NoAnswerError,
    NotSentError,
    ShortageError,
    StatusError,
)
from railslice.providers.turns import Lane, Priority

_Result = TypeVar("_Result")
_Reply = TypeVar("_Reply", bound=Reply)

# Long enough for audits to find, and healing to replace, what a new address does not hold.
_AFTER_A_MOVE_S = 120
# Some servers send no headers until they have an event, so a stream cannot keep its turn.
_STREAM_TURN_S = 0.25
# These statuses are about the caller or the route. Any other 4xx is about one reservation.
_ABOUT_EVERY_CALL = (401, 403, 405, 407, 408)
# After so many calls in a row, a driver's place is stored and its work put down for a moment.
_MOST_STEPS = 100
_REPEATS_OF_A_READ = 3
_PROBES = Lane(Priority.PROBE)
_TOGETHER = nullcontext()


class DownError(NotSentError):
    def __init__(self, for_s: float) -> None:
        super().__init__("it is down")
        self.for_s = for_s


class Gate:
    """Each call returns the controller's answer or raises `CallError`."""

    def __init__(
        self,
        provider_id: str,
        driver: Driver,
        limits: Limits,
        sockets: Sockets,
        metrics: Metrics,
        on_health: Callable[[], None],
    ) -> None:
        self._id = provider_id
        self._metrics = metrics
        self._on_health = on_health
        self._sockets = sockets
        self._former: Driver | None = None
        self._moved_at = 0.0
        self._reserved_at = 0.0
        self._lock = asyncio.Lock()
        # The ends that are under way, whose room a start may need.
        self.releases: set[asyncio.Task[Pending | Failed | None]] = set()
        self.driver = driver
        self.health = Health()
        self.dispatcher = Dispatcher(limits, sockets, metrics.busy_answers.labels(provider_id).inc)

    @property
    def limits(self) -> Limits:
        return self.dispatcher.limits

    def reconnect(self, driver: Driver, moved: bool) -> None:
        """Use a new address or new credentials, also for the calls that are queued."""
        if moved:
            self._former, self._moved_at = self.driver, time.monotonic()
            self.dispatcher.start_afresh()
        self.driver, self.health = driver, Health()

    async def reserve(
        self,
        order: Order,
        lane: Lane,
        *,
        sent: bool,
        pending: bool,
        on_send: Callable[[], None] = lambda: None,
        previous: Order | None = None,
    ) -> Reply:
        """`sent` says that an earlier call may have arrived, and `pending` that one did.

        With `previous`, that reservation is changed in place into this one.
        """
        async with self._turn():
            reply = await self._ask(
                order, lane, sent, pending, on_send, None if pending else previous
            )
            for _ in range(_MOST_STEPS):
                if not (following := _next_step(order, reply)):
                    break
                order = following
                try:
                    reply = _naming(order, await self._ask(order, lane, True, True, on_send, None))
                except CallError:
                    # The earlier calls were answered, so the work goes on at the controller.
                    return Pending(remote_id=order.remote_id)
            if isinstance(reply, Accepted) and self.driver.can_read:
                order = replace(order, remote_id=reply.remote_id or order.remote_id)
                # If it cannot be read now, the controller's word stands, and audits look again.
                with suppress(CallError):
                    if not await self._read(order, partial(self.dispatcher.write, lane=lane)):
                        return Pending(remote_id=order.remote_id)
            return reply

    def _turn(self) -> AbstractAsyncContextManager[None]:
        return self._alone() if self.driver.one_at_a_time else _TOGETHER

    @asynccontextmanager
    async def _alone(self) -> AsyncIterator[None]:
        was_down = self.health.down
        async with self._lock:
            if self.health.down and not was_down:
                raise DownError(self.health.down_for_s)
            yield

    async def _ask(
        self,
        order: Order,
        lane: Lane,
        sent: bool,
        pending: bool,
        on_send: Callable[[], None],
        previous: Order | None,
    ) -> Reply:
        reached = sent
        sent_at = 0.0

        async def ask() -> Reply:
            nonlocal reached, sent_at
            driver, earlier = self.driver, reached
            if earlier and not (driver.can_find or order.remote_id):
                raise NotSentError("its answer was lost, and asking again might reserve twice")
            reached, sent_at = True, time.monotonic()
            on_send()
            try:
                if previous:
                    return await driver.change(order, previous)
                return await (driver.poll if earlier else driver.reserve)(order)
            except CallError as error:
                reached = earlier or (error.sent and not _was_turned_down(error))
                raise

        try:
            reply = await self.dispatcher.write(ask, lane, repeatable=self.driver.can_find)
        except CallError as error:
            error.sent = reached
            # A controller that is answering other reservations is slow, not down.
            outpaced = isinstance(error, NoAnswerError) and self._reserved_at > sent_at
            self._failed(error, conclusive=not (pending or outpaced))
            raise
        if isinstance(reply, Failed):
            self._metrics.call_failures.labels(self._id).inc()
            self.health.last_error = reply.reason
        elif not isinstance(reply, Pending):
            self._reserved_at = time.monotonic()
            if self.health.suspect:
                self._judge(self.health.answered)
            else:
                self.health.answered()
        return reply

    def doubt(self) -> None:
        """Have probes settle whether it works."""
        self.health.doubt()
        self._on_health()

    def never_finished(self, cause: str) -> None:
        """Count a pending reservation that was given up, or such a provider would keep them all."""
        self._judge(partial(self.health.failed, cause))

    def release(
        self, order: Order, lane: Lane, patience_s: float
    ) -> "asyncio.Task[Pending | Failed | None]":
        """Begin a release, which waits for its turn no longer than `patience_s`."""
        task = asyncio.create_task(self._release(order, lane, patience_s))
        if lane.priority is Priority.RELEASE:
            self.releases.add(task)
            task.add_done_callback(self.releases.discard)
        return task

    async def list(self, cursor: str | None, etag: str | None) -> Page | None:
        async with self._turn():
            return await self._audit(lambda: self.driver.list(cursor, etag))

    async def holds(self, order: Order) -> bool:
        """An audit needs many reads in a row, so one that fails or is turned away is repeated."""
        for _ in range(_REPEATS_OF_A_READ):
            try:
                return await self._read(order, self._audit)
            except ControllerBusyError as busy:
                await asyncio.sleep(busy.pause_s)
            except CallError as error:
                if not error.sent:
                    raise
        return await self._read(order, self._audit)

    async def _read(
        self,
        order: Order,
        call: Callable[[Callable[[], Awaitable[bool | Pending]]], Awaitable[bool | Pending]],
    ) -> bool:
        for _ in range(_MOST_STEPS):
            if not isinstance(holds := await call(partial(self.driver.holds, order)), Pending):
                return holds
            order = replace(order, remote_id=holds.remote_id or order.remote_id)
        raise CallError("it does not say whether it holds the reservation")

    @asynccontextmanager
    async def events(self, after: str | None) -> AsyncIterator[EventReader]:
        if self._sockets.streams.locked():
            raise ShortageError("the limit on open files leaves no socket for this stream")
        async with self._sockets.streams, AsyncExitStack() as stream:
            yield await self.dispatcher.read(
                lambda: stream.enter_async_context(self.driver.events(after)), _STREAM_TURN_S
            )

    async def try_out(self, unused_id: str) -> None:
        """Probe for the operator: a failure is raised, and health is left as it is."""
        await self.dispatcher.write(lambda: self.driver.probe(unused_id), _PROBES)

    async def probe(self, unused_id: str) -> None:
        """Call this after `health.start_probe`."""
        health = self.health
        try:
            await self.try_out(unused_id)
        except (NotSentError, ControllerBusyError):
            pass
        except CallError as error:
            if _is_about_one_reservation(error):
                self._judge(health.probe_succeeded)
            else:
                self._metrics.call_failures.labels(self._id).inc()
                self._judge(
                    partial(health.probe_failed, str(error), isinstance(error, NoAnswerError))
                )
        else:
            self._judge(health.probe_succeeded)
        finally:
            health.end_probe()
            self._on_health()

    async def _release(
        self, order: Order, lane: Lane, patience_s: float
    ) -> Pending | Failed | None:
        async with self._turn():
            result = await self._release_step(order, lane, patience_s, self._former)
            for _ in range(_MOST_STEPS):
                if not (following := _next_step(order, result)):
                    break
                order = following
                result = await self._release_step(order, lane, None, None)
                if isinstance(result, Pending):
                    result = _naming(order, result)
            return result

    async def _release_step(
        self, order: Order, lane: Lane, patience_s: float | None, former: Driver | None
    ) -> Pending | Failed | None:
        if self.health.down_at:
            raise DownError(self.health.down_for_s)

        async def call() -> Pending | Failed | None:
            try:
                return await self.driver.release(order)
            except CallError as error:
                order.repeated |= error.sent
                raise

        release = self.dispatcher.write(call, lane, patience_s)
        try:
            if former and time.monotonic() < self._moved_at + _AFTER_A_MOVE_S:
                # One controller may answer at both addresses, so this takes a turn too.
                there = partial(_try_release, former, order, self.limits.call_timeout_s / 2)
                old = self.dispatcher.write(there, lane, patience_s)
                result, _ = await asyncio.gather(release, old, return_exceptions=True)
                if isinstance(result, BaseException):
                    raise result
                return result
            return await release
        except CallError as error:
            self._failed(error, conclusive=False)
            raise

    async def _audit(self, call: Callable[[], Awaitable[_Result]]) -> _Result:
        try:
            with suppress(DisconnectedError):
                return await self.dispatcher.read(call)
            return await self.dispatcher.read(call)
        except CallError as error:
            self._doubt(error)
            raise

    def _failed(self, error: CallError, conclusive: bool) -> None:
        if isinstance(error, NotSentError | ControllerBusyError):
            return
        self._metrics.call_failures.labels(self._id).inc()
        if conclusive:
            self._judge(partial(self.health.failed, str(error)))
        else:
            self._doubt(error)

    def _doubt(self, error: CallError) -> None:
        innocent = isinstance(error, NotSentError | ControllerBusyError)
        if not (innocent or _is_about_one_reservation(error)):
            self.doubt()

    def _judge(self, verdict: Callable[[], None]) -> None:
        health, was_down = self.health, self.health.down
        verdict()
        if health.down:
            # Each would wait for its turn, and then for its deadline.
            self.dispatcher.turn_all_away(partial(NotSentError, health.last_error or "it is down"))
        if health.down and not was_down:
            logs.warning("provider down", provider=self._id, cause=health.last_error)
        elif was_down and not health.down:
            logs.info("provider up", provider=self._id)
        self._on_health()


def _next_step(order: Order, reply: Reply | None) -> Order | None:
    """The order for the driver's next call, if that is to be made at once."""
    if isinstance(reply, Pending) and reply.retry_after_s == 0:
        return replace(order, remote_id=reply.remote_id or order.remote_id)
    return None


def _naming(order: Order, reply: _Reply) -> _Reply:
    """Only the last of several replies is stored, so it has to carry the remote id."""
    return replace(reply, remote_id=reply.remote_id or order.remote_id)


def _was_turned_down(error: CallError) -> bool:
    """A redirect or a client error says that the call was not carried out."""
    return isinstance(error, StatusError) and 300 <= error.status < 500 and error.status != 408


def _is_about_one_reservation(error: CallError) -> bool:
    status = error.status if isinstance(error, StatusError) else 0
    return 400 <= status < 500 and status not in _ABOUT_EVERY_CALL


async def _try_release(driver: Driver, order: Order, timeout_s: float) -> None:
    with suppress(CallError, TimeoutError):
        async with asyncio.timeout(timeout_s):
            step: Order | None = order
            while step:
                step = _next_step(step, await driver.release(step))
