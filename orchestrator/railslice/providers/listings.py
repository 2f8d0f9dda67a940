"""Reading a page of a controller's reservations.

Audits read every reservation every few seconds, so only the ids are decoded.
"""

from typing import Any

import msgspec

from railslice.providers.http import CallError


class _Item(msgspec.Struct, gc=False):
    id: str | int


class _Page(msgspec.Struct):
    items: list[_Item]
    next_cursor: Any = None


_PAGE = msgspec.json.Decoder(_Page)


def read_page(body: bytes) -> tuple[list[str], str]:
    """Return the ids and the next cursor, which is empty on the last page."""
    try:
        page = _PAGE.decode(body)
    except msgspec.ValidationError:
        raise CallError("the listing is malformed") from None
    except (ValueError, RecursionError):
        raise CallError("the answer is not JSON") from None
    cursor = "" if page.next_cursor is None else str(page.next_cursor)
    return [str(item.id) for item in page.items], cursor
