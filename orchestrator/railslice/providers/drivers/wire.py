"""What the drivers of the standard interfaces write and read alike."""

from typing import Any
from urllib.parse import quote, unquote

import orjson

from railslice.providers.drivers.base import Failed, Order
from railslice.providers.http import CallError, ControllerBusyError, Response, StatusError

MAX_LISTING_BYTES = 64 * 1024 * 1024
MAX_DOCUMENT_BYTES = 4 * 1024 * 1024
_MAX_ID_LENGTH = 256

SITE_IS_GONE = "the provider no longer lists this slice's site"


def label(order: Order) -> str:
    """Names a reservation in a field for free text, so that people can trace it."""
    return f"{order.slice_id}/{order.reservation_id}"


def parsed(response: Response) -> Any:
    """The body as JSON, or None if it is not JSON."""
    try:
        return orjson.loads(response.body)
    except orjson.JSONDecodeError:
        return None


def objects(value: Any) -> list[dict[str, Any]]:
    """The objects of a list. Some servers leave the brackets off a list of one."""
    return [x for x in (value if isinstance(value, list) else [value]) if isinstance(x, dict)]


def text_of(document: Any, *names: str) -> str:
    """Join these fields of an error, as far as it has them."""
    values = (document.get(name) for name in names) if isinstance(document, dict) else ()
    return ": ".join(dict.fromkeys(value for value in values if value and isinstance(value, str)))


def id_of(value: Any) -> str | None:
    """An id that a server picked, if it can be stored and put into a path."""
    id = str(value) if type(value) in (str, int) else ""
    return id if id.strip(".") and id.isprintable() and len(id) <= _MAX_ID_LENGTH else None


def located_id(response: Response) -> str | None:
    return id_of(unquote(response.headers.get("Location", "").rpartition("/")[2]))


def segment(id: str) -> str:
    return quote(id, safe="")


def has_form(response: Response, *fields: str) -> bool | None:
    """Whether an error has one of its standard's fields. Many servers send none of their own."""
    if not response.fields().isdisjoint(fields):
        return True
    return False if response.body.strip() and parsed(response) is None else None


def unavailable(response: Response) -> CallError:
    """The error for a 503. If the API itself asks for a pause, it has not carried the call out."""
    if pause_s := response.retry_after_s():
        return ControllerBusyError(pause_s, sent=not isinstance(parsed(response), dict))
    return StatusError(response.status)


def bad_request(response: Response, cause: str) -> Failed:
    return Failed(f"it did not take our request ({response.status}): {cause or 'no cause given'}")
