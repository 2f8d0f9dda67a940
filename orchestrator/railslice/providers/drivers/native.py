"""Railslice's own controller contract, as docs/guides/controller.md describes it."""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

import msgspec

from railslice.providers.drivers.base import (
    Accepted,
    Driver,
    Listed,
    NoFeedbackError,
    Order,
    Page,
    Pending,
    Refused,
    Reply,
)
from railslice.providers.events import EventReader, NotAStreamError
from railslice.providers.http import CallError, StatusError
from railslice_proto import limits

_Decoded = TypeVar("_Decoded")

_MAX_PAGE_BYTES = 64 * 1024 * 1024
_RELEASED = (200, 202, 204, 404, 410)
# Only the first is standard. The others are what a server says that sets no type.
_STREAM_TYPES = ("text/event-stream", "text/plain", "application/octet-stream")
_ACCEPTED = Accepted()


class _Id(msgspec.Struct, gc=False):
    id: str | int
    delay_ms: Any = None
    measured_delay_ms: Any = None


class _Ids(msgspec.Struct):
    items: list[_Id]
    next_cursor: Any = None


class _Item(_Id, gc=False):
    slice_id: Any = None
    throughput_mbps: Any = None
    site: Any = None


class _Items(msgspec.Struct):
    items: list[_Item]


class NativeDriver(Driver):
    can_find = can_list = can_stream = True

    async def reserve(self, order: Order) -> Reply:
        body: dict[str, Any] = {"slice_id": order.slice_id, "delay_ms": order.delay_ms}
        if order.throughput_mbps:
            body["throughput_mbps"] = order.throughput_mbps
        if order.site:
            body["site"] = order.site
        if order.replaces:
            body["replaces"] = order.replaces
        if order.not_enforced:
            body["not_enforced"] = order.not_enforced
        path = f"/v1/reservations/{order.reservation_id}"
        response = await self.endpoint.call("PUT", path, (200, 201, 202), json=body)
        if response.status == 202:
            return Pending(response.retry_after_s())
        answer = response.json()
        accepted, reason = answer.get("accepted"), answer.get("reason")
        if not isinstance(accepted, bool):
            raise CallError("the answer has no true or false `accepted`")
        return _ACCEPTED if accepted else Refused(reason if isinstance(reason, str) else None)

    async def poll(self, order: Order) -> Reply:
        return await self.reserve(order)

    async def release(self, order: Order) -> Pending | None:
        path = f"/v1/reservations/{order.reservation_id}"
        response = await self.endpoint.call("DELETE", path, _RELEASED)
        # A bare 202 is how many frameworks say "done", and an audit catches it if it was not.
        if response.status == 202 and (pause_s := response.retry_after_s()) is not None:
            return Pending(pause_s)
        return None

    async def probe(self, unused_id: str) -> None:
        await self.endpoint.call("DELETE", f"/v1/reservations/{unused_id}", _RELEASED)

    async def list(self, cursor: str | None, etag: str | None) -> Page | None:
        response = await self.endpoint.call(
            "GET",
            f"/v1/reservations?cursor={quote(cursor, safe='')}" if cursor else "/v1/reservations",
            (200, 304) if etag else (200,),
            headers={"If-None-Match": etag} if etag else None,
            most_bytes=_MAX_PAGE_BYTES,
        )
        if response.status == 304:
            return None
        page = _decode(response.body, _Ids)
        return Page(
            [str(item.id) for item in page.items],
            partial(_details, response.body),
            None if page.next_cursor is None else str(page.next_cursor),
            response.etag(),
            [x.delay_ms if _is_delay(x.delay_ms) else math.nan for x in page.items],
            {str(x.id): x.measured_delay_ms for x in page.items if _is_delay(x.measured_delay_ms)},
        )

    @asynccontextmanager
    async def events(self, after: str | None) -> AsyncIterator[EventReader]:
        headers = {"Accept": "text/event-stream"} | ({"Last-Event-ID": after} if after else {})
        try:
            response = await self.endpoint.open("/v1/feedback", headers)
        except StatusError as error:
            if error.status in (404, 405, 501):
                raise NoFeedbackError from None
            raise
        async with response:
            if response.content_type not in _STREAM_TYPES:
                raise NotAStreamError(f"it answered with {response.content_type[:60]}, not events")
            yield EventReader(response.content.readany)


def _decode(body: bytes, form: type[_Decoded]) -> _Decoded:
    try:
        return msgspec.json.decode(body, type=form)
    except msgspec.ValidationError:
        raise CallError("the listing is malformed") from None
    except (ValueError, RecursionError):
        raise CallError("the answer is not JSON") from None


def _details(body: bytes) -> list[Listed]:
    return [
        Listed(
            str(item.id),
            item.slice_id[:200] if isinstance(item.slice_id, str) else None,
            _amount(item.delay_ms, limits.MAX_DELAY_MS),
            _amount(item.throughput_mbps, limits.MAX_THROUGHPUT_MBPS) or None,
            item.site if isinstance(item.site, str) else None,
        )
        for item in _decode(body, _Items).items
    ]


def _is_delay(value: Any) -> bool:
    return type(value) in (float, int) and 0 <= value <= limits.MAX_MEASURED_MS


def _amount(value: Any, most: float) -> float | None:
    return float(value) if type(value) in (int, float) and 0 <= value <= most else None
