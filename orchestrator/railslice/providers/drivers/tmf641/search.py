"""Finding an order again by its `externalId`, one call at a time.

The query asks the server to filter, but version 4 does not oblige it to, so every entry is checked
and the pages are followed. Where a listing has only summaries, as OpenSlice's does, the recent
orders are read one by one.
"""

from collections.abc import Container
from datetime import datetime
from typing import Any

import msgspec
from msgspec.structs import replace

from railslice.providers.drivers import wire
from railslice.providers.drivers.tmf641.orders import items_of, state_of
from railslice.providers.endpoint import Endpoint
from railslice.providers.http import CallError, Response

ORDERS = "/serviceOrder"
_PAGE_SIZE = 100
_MOST_ORDERS = 100_000
_MOST_SUMMARIES = 50
_CLOCK_SKEW_S = 600.0
_NO_LISTING = (403, 405, 501)


class UnsearchableError(Exception):
    """The server offers no way to see all the orders that could be ours."""


class Search(msgspec.Struct, frozen=True, omit_defaults=True):
    """How far a search has come."""

    # None once the last page has been read.
    offset: int | None = 0
    filtered: bool = True
    # The first id of the page before, which shows a server that ignores `offset`.
    first: str | None = None
    unread: tuple[str, ...] = ()


async def read(endpoint: Endpoint, collection: str, id: str, dialect: str) -> dict[str, Any] | None:
    """Return an order or a service, or None if the server says that there is none."""
    path, absent = f"{collection}/{wire.segment(id)}", (404, 410) if collection == ORDERS else ()
    response = await endpoint.call("GET", path, (200, *absent), most_bytes=wire.MAX_DOCUMENT_BYTES)
    if response.status == 200 and not response.body:
        if dialect != "openslice":
            raise CallError("its answer is empty, as that of OpenSlice: see options.dialect")
        return None
    return response.json() if response.status == 200 else None


async def advance(
    endpoint: Endpoint,
    dialect: str,
    search: Search,
    external_id: str,
    since: float,
    ignored: Container[str] = (),
) -> str | Search | None:
    """Return the order's id, or how to go on, or None if there is no such order.

    It was not placed before `since`, and is in none of the `ignored` states.
    """

    def is_wanted(order: dict[str, Any]) -> bool:
        return order.get("externalId") == external_id and state_of(order) not in ignored

    if search.offset is None:
        id, search = search.unread[0], replace(search, unread=search.unread[1:])
        if is_wanted(await read(endpoint, ORDERS, id, dialect) or {}):
            return id
        return search if search.unread else None

    query = f"externalId={wire.segment(external_id)}&" * search.filtered
    response = await endpoint.call(
        "GET",
        f"{ORDERS}?{query}offset={search.offset}&limit={_PAGE_SIZE}",
        (200, 204, 206, 400, 404, 416, 422, *_NO_LISTING),
        most_bytes=wire.MAX_LISTING_BYTES,
    )
    rejected = response.status in (400, 422) and not search.offset
    if rejected and search.filtered:
        return Search(filtered=False)
    if rejected or response.status in _NO_LISTING:
        raise UnsearchableError(f"it answers {response.status} to a listing of its orders")
    page = _page(response)
    if found := next(filter(is_wanted, page), None):
        if found_id := wire.id_of(found.get("id")):
            return found_id
        raise UnsearchableError("its listing shows the order without an id")
    summaries = (wire.id_of(x.get("id")) for x in page if _may_be_ours(x, since - _CLOCK_SKEW_S))
    unread = tuple(dict.fromkeys((*search.unread, *filter(None, summaries))))
    if len(unread) > _MOST_SUMMARIES or search.offset > _MOST_ORDERS:
        raise UnsearchableError("it has too many orders to read, and does not filter them")
    first = wire.id_of(page[0].get("id")) if page else None
    offset, total = search.offset + len(page), _total(response)
    repeated = first is not None and first == search.first
    if repeated and (total or 0) > len(page):
        raise UnsearchableError("it neither filters its orders nor pages through them")
    if page and not repeated and (total is None or offset < total):
        return Search(offset, search.filtered, first, unread)
    return Search(offset=None, unread=unread) if unread else None


async def is_blank(endpoint: Endpoint) -> bool:
    """Whether the listing has no order at all."""
    path, answers = f"{ORDERS}?offset=0&limit=1", (200, 204, 206, 400, 404, 416, 422, *_NO_LISTING)
    return not _page(await endpoint.call("GET", path, answers, most_bytes=wire.MAX_LISTING_BYTES))


def _page(response: Response) -> list[dict[str, Any]]:
    if response.status not in (200, 206):
        return []
    if not isinstance(page := wire.parsed(response), list):
        raise CallError("the listing of orders is not a JSON array")
    return wire.objects(page)


def _total(response: Response) -> int | None:
    total = response.headers.get("X-Total-Count", "")
    return int(total) if total.isdecimal() and len(total) < 19 else None


def _may_be_ours(entry: dict[str, Any], since: float) -> bool:
    """Whether this is a summary that hides the `externalId`, of an order that is recent enough."""
    if "externalId" in entry or items_of(entry):
        return False
    try:
        placed = datetime.fromisoformat(wire.text_of(entry, "orderDate"))
    except ValueError:
        return True
    return placed.tzinfo is None or placed.timestamp() >= since
