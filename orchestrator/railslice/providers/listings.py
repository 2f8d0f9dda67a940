"""Reading all that a controller holds, a page at a time."""

import asyncio
import math
from array import array
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

from railslice.providers.drivers.base import Listed, Page
from railslice.providers.gate import Gate
from railslice.providers.http import CallError, ControllerBusyError

_MAX_LISTED = 2_000_000
_MAX_PAGES = 10_000


class Holdings(NamedTuple):
    # The delay at which each reservation is listed, by its id; NaN if the listing does not say.
    listed_ms: dict[str, float]
    measured_ms: dict[str, float]
    # Those that carry nothing.
    down: set[str]
    # The controller has said that every page is as in the listing before.
    unchanged: bool


class _Known(NamedTuple):
    """A page in a third of its memory."""

    etag: str
    ids: str
    delays_ms: Sequence[float]
    measured_ms: Mapping[str, float]
    next_cursor: str | None
    down: Collection[str]

    @classmethod
    def of(cls, page: Page, etag: str) -> "_Known":
        delays_ms = array("d", page.delays_ms)
        return cls(
            etag, "\n".join(page.ids), delays_ms, page.measured_ms, page.next_cursor, page.down
        )

    def page(self) -> Page:
        ids = self.ids.split("\n") if self.ids else []
        return Page(
            ids, list, self.next_cursor, self.etag, self.delays_ms, self.measured_ms, self.down
        )


class Listing:
    """Remembers the pages that had an ETag, so that an idle controller need not send them again."""

    def __init__(self, gate: Gate, longest_pause_s: float) -> None:
        self._gate = gate
        self._longest_pause_s = longest_pause_s
        self._known: dict[str | None, _Known] = {}

    async def holdings(self) -> Holdings:
        """Return every reservation that the controller holds, for anyone."""
        listed_ms, measured_ms, down, _ = holdings = Holdings({}, {}, set(), False)
        known, pages = self._known, 0
        async for page in self._pages():
            pages += 1
            listed_ms.update(zip(page.ids, page.delays_ms or repeat(math.nan), strict=False))
            measured_ms.update(page.measured_ms)
            down.update(page.down)
        same = (page is known.get(cursor) for cursor, page in self._known.items())
        return holdings._replace(unchanged=pages == len(self._known) and all(same))

    async def details(self) -> tuple[list[Listed], set[str]]:
        """Return all that is listed, and the ids of what is down."""
        self._known = {}
        items, down = list[Listed](), set[str]()
        async for page in self._pages():
            items += page.details()
            down.update(page.down)
        return items, down

    async def _pages(self) -> AsyncIterator[Page]:
        seen: dict[str | None, _Known] = {}
        cursor, count = None, 0
        for _ in range(_MAX_PAGES):
            known = self._known.get(cursor)
            page = await self._page(cursor, known.etag if known else None)
            if page is None:
                assert known is not None
                page, seen[cursor] = known.page(), known
            elif page.etag:
                seen[cursor] = _Known.of(page, page.etag)
            yield page
            if not page.next_cursor:
                self._known = seen
                return
            count += len(page.ids)
            if count > _MAX_LISTED or page.next_cursor == cursor:
                break
            cursor = page.next_cursor
        raise CallError("the listing does not end")

    async def _page(self, cursor: str | None, etag: str | None) -> Page | None:
        """Wait out a rate limit: a reader that began anew would meet it at the same place again."""
        pause_s = 0.0
        while True:
            try:
                return await self._gate.list(cursor, etag)
            except ControllerBusyError as busy:
                # Ever longer, because each such answer holds the writes back too.
                pause_s = max(busy.pause_s, 2 * pause_s)
                if pause_s > self._longest_pause_s:
                    raise
                await asyncio.sleep(pause_s)
