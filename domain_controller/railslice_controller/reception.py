"""What a call meets before it is carried out: a rate limit, a queue, a delay or a dead line."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable

from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from railslice_controller.behaviour import Behaviour
from railslice_controller.faults import as_native, discard, read_ahead
from railslice_controller.provider import Provider

MAX_BACKLOG_S = 3600.0
_NO_ROUTE = {
    "kong": JSONResponse({"message": "no Route matched with those values"}, 404),
    "empty": Response(status_code=404),
}

# Makes an error, in the form of the interface that was called.
_Refuse = Callable[..., ASGIApp]


def retry_after(behaviour: Behaviour) -> dict[str, str]:
    return {"Retry-After": f"{behaviour.retry_after_s:g}"}


class Reception:
    def __init__(self, provider: Provider) -> None:
        self._provider = provider
        self.calls: Counter[str] = Counter()
        self.busy_answers = 0
        self.peak_concurrency = 0
        self._in_flight = 0
        self._tokens = math.inf
        self._refilled_at = time.monotonic()
        self._writing_until = 0.0
        self._dropped = 0

    def behave(self, behaviour: Behaviour) -> None:
        self._provider.behaviour = behaviour
        self.peak_concurrency = self._in_flight
        self._tokens = math.inf
        self._dropped = 0

    async def take(
        self, app: ASGIApp, refuse: _Refuse, scope: Scope, receive: Receive, send: Send
    ) -> None:
        self.calls[scope["method"]] += 1
        self._in_flight += 1
        self.peak_concurrency = max(self.peak_concurrency, self._in_flight)
        try:
            await self._serve(app, refuse, scope, receive, send)
        finally:
            self._in_flight -= 1

    async def _serve(
        self, app: ASGIApp, refuse: _Refuse, scope: Scope, receive: Receive, send: Send
    ) -> None:
        behaviour, method = self._provider.behaviour, as_native(scope["method"])
        if behaviour.hang:
            await _disconnected(receive)
            return
        if behaviour.lost_route:
            await _NO_ROUTE[behaviour.lost_route](scope, receive, send)
            return
        if not self._has_room(behaviour):
            self.busy_answers += 1
            busy = refuse(behaviour.busy_status, "too many calls", headers=retry_after(behaviour))
            await busy(scope, receive, send)
            return
        wait_s = behaviour.latency_s
        if behaviour.write_s and method != "GET":
            now = time.monotonic()
            self._writing_until = max(now, self._writing_until) + behaviour.write_s
            wait_s += self._writing_until - now
        if wait_s:
            receive = await read_ahead(receive)
            await asyncio.sleep(wait_s)
        if method == "PUT" and self._dropped < behaviour.drop_puts:
            self._dropped += 1
            await app(scope, receive, discard)
            _hang_up(send)
            await _disconnected(receive)
        else:
            await app(scope, receive, send)

    def _has_room(self, behaviour: Behaviour) -> bool:
        """The rate limit is a token bucket."""
        if behaviour.write_s and self._writing_until > time.monotonic() + MAX_BACKLOG_S:
            return False
        if behaviour.max_rate is None:
            return True
        now = time.monotonic()
        refill = (now - self._refilled_at) * behaviour.max_rate
        self._tokens = min(self._tokens + refill, behaviour.burst or max(1, behaviour.max_rate))
        self._refilled_at = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


def _hang_up(send: Send) -> None:
    """ASGI has no way to drop a connection unanswered, but uvicorn's `send` leads to the socket."""
    send.__self__.transport.close()  # type: ignore[attr-defined]


async def _disconnected(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
