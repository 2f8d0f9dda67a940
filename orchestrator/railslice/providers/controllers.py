"""The client side of the domain controller API. Every call has one total deadline."""

import asyncio
import time
from collections.abc import AsyncIterator, Container
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import quote

import aiohttp
import orjson
from yarl import URL

from railslice import logs
from railslice.ids import ReservationIds
from railslice.metrics import Metrics
from railslice.providers.events import EventReader
from railslice.providers.http import TRANSPORT_ERRORS, CallError, call_error, read_body
from railslice.providers.listings import read_page
from railslice.providers.registry import Provider, Registry

_MAX_ANSWER_BYTES = 64 * 1024
_MAX_PAGE_BYTES = 64 * 1024 * 1024
_MAX_LISTED = 2_000_000
_MAX_PAGES = 10_000
_MAX_REASON_LENGTH = 200
# Long enough for audits to find, and healing to replace, what a new address does not hold.
_AFTER_A_MOVE_S = 120
_STREAM_TIMEOUT = aiohttp.ClientTimeout(sock_read=60)
# If 404 came from a wrong proxy rule instead, the audit finds the reservation and releases it.
_RELEASED = (200, 202, 204, 404, 410)


class NoFeedbackError(Exception):
    """The controller does not offer the optional stream."""


class Controllers:
    """Each call returns the controller's answer or raises `CallError`."""

    def __init__(
        self,
        session: aiohttp.ClientSession,
        registry: Registry,
        ids: ReservationIds,
        metrics: Metrics,
        deadline_s: float,
    ) -> None:
        self._session = session
        self._registry = registry
        self._metrics = metrics
        self.ids = ids
        self.deadline_s = deadline_s

    async def reserve(
        self, provider: Provider, reservation_id: str, request: dict[str, Any]
    ) -> tuple[bool, str | None]:
        """Return whether the provider accepted, and its reason."""
        try:
            path = f"/v1/reservations/{reservation_id}"
            answer = _json(await self._call(provider, "PUT", path, (200, 201), request))
            accepted, reason = answer.get("accepted"), answer.get("reason")
            if not isinstance(accepted, bool):
                raise CallError("the answer has no true or false `accepted`")
        except CallError as error:
            self._failed(provider, error)
            raise
        was_down = provider.health.down
        provider.health.answered()
        if was_down:
            self._health_changed(provider)
        elif provider.id in self._registry.down:
            self._registry.health_changed()
        return accepted, reason[:_MAX_REASON_LENGTH] if isinstance(reason, str) else None

    async def release(self, provider: Provider, reservation_id: str) -> bool:
        """Say whether the provider confirmed the release."""
        path = f"/v1/reservations/{reservation_id}"
        release = self._call(provider, "DELETE", path, _RELEASED)
        try:
            if provider.former and time.monotonic() < provider.registered_at + _AFTER_A_MOVE_S:
                await asyncio.gather(release, self._release_if_reachable(provider.former, path))
            else:
                await release
        except CallError as error:
            self._failed(provider, error)
            return False
        return True

    async def _release_if_reachable(self, former: Provider, path: str) -> None:
        with suppress(CallError):
            await self._call(former, "DELETE", path, _RELEASED)

    async def holdings(self, provider: Provider) -> set[str]:
        """Return the id of every reservation that the provider holds, for anyone."""
        held: set[str] = set()
        query = ""
        for _ in range(_MAX_PAGES):
            path = f"/v1/reservations{query}"
            try:
                page = await self._call(provider, "GET", path, (200,), None, _MAX_PAGE_BYTES)
            except CallError as error:
                # A broken listing is no reason to route around a provider; a dead one is.
                if not error.sent:
                    self._failed(provider, error)
                raise
            ids, cursor = read_page(page)
            held.update(ids)
            if not cursor:
                return held
            if len(held) > _MAX_LISTED:
                break
            previous, query = query, f"?cursor={quote(cursor, safe='')}"
            if query == previous:
                break
        raise CallError("the listing does not end")

    async def probe(self, provider: Provider) -> None:
        if await self.release(provider, self.ids.probe) and provider.health.down:
            provider.health.probe_succeeded()
            self._health_changed(provider)

    @asynccontextmanager
    async def events(self, provider: Provider, after: str | None) -> AsyncIterator[EventReader]:
        headers = {"Accept": "text/event-stream", **provider.headers}
        if after:
            headers["Last-Event-ID"] = after
        try:
            async with asyncio.timeout(self.deadline_s):
                response = await self._session.get(
                    URL(f"{provider.base_url}/v1/feedback", encoded=True),
                    headers=headers,
                    ssl=provider.trust,
                    allow_redirects=False,
                    timeout=_STREAM_TIMEOUT,
                )
        except TRANSPORT_ERRORS as error:
            raise call_error(error) from None
        async with response:
            if response.status in (404, 405, 501):
                raise NoFeedbackError
            if response.status != 200:
                raise CallError(f"it answered {response.status}")
            yield EventReader(response.content.readany)

    async def _call(
        self,
        provider: Provider,
        method: str,
        path: str,
        expected: Container[int],
        body: dict[str, Any] | None = None,
        most_bytes: int = _MAX_ANSWER_BYTES,
    ) -> bytes:
        headers = provider.headers.copy()
        if body:
            headers["Content-Type"] = "application/json"
        if request_id := logs.request_id.get():
            headers["X-Request-ID"] = request_id
        try:
            async with (
                asyncio.timeout(self.deadline_s),
                self._session.request(
                    method,
                    URL(provider.base_url + path, encoded=True),
                    data=orjson.dumps(body) if body else None,
                    headers=headers,
                    ssl=provider.trust,
                    allow_redirects=False,
                ) as response,
            ):
                if response.status not in expected:
                    raise CallError(f"it answered {response.status}")
                return await read_body(response, most_bytes)
        except TRANSPORT_ERRORS as error:
            raise call_error(error) from None

    def _failed(self, provider: Provider, error: CallError) -> None:
        self._metrics.call_failures.labels(provider.id).inc()
        was_down = provider.health.down
        provider.health.failed(str(error))
        if provider.health.down and not was_down:
            self._health_changed(provider)

    def _health_changed(self, provider: Provider) -> None:
        self._registry.health_changed()
        if provider.health.down:
            logs.warning("provider down", provider=provider.id, cause=provider.health.last_error)
        else:
            logs.info("provider up", provider=provider.id)


def _json(body: bytes) -> dict[str, Any]:
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError:
        raise CallError("the answer is not JSON") from None
    if not isinstance(document, dict):
        raise CallError("the answer is not a JSON object")
    return document
