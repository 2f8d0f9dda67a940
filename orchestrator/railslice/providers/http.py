"""Outgoing HTTP that a misbehaving peer cannot hold up, redirect or flood."""

import errno
import os
import socket
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import Any, Protocol

import aiohttp
import orjson
from yarl import URL

from railslice.providers import tls_failures

MAX_ANSWER_BYTES = 64 * 1024
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)
_MAX_ETAG_LENGTH = 256
_SHORTEST_PAUSE_S, _USUAL_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 1.0, 3600.0


class CallError(Exception):
    """A call got no usable answer. That is not a refusal, and never trains a model.

    `sent` is False when it cannot have been carried out. The message holds no address or secret.
    """

    def __init__(self, cause: str, *, sent: bool = True) -> None:
        super().__init__(cause)
        self.sent = sent


class NotSentError(CallError):
    """The call was not made, for a reason that says nothing about the controller."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause, sent=False)


class ShortageError(NotSentError):
    """This process or its machine has run out of sockets."""


class NoAnswerError(CallError):
    """The deadline passed."""


class DisconnectedError(CallError):
    """The connection closed before an answer began, as one that has been idle may."""


class TlsError(CallError):
    """One side did not accept the other's certificate or protocol."""


class NoTokenError(CallError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"no access token: {cause}", sent=False)


class StatusError(CallError):
    def __init__(self, status: int) -> None:
        super().__init__(f"it answered {status}", sent=status != 401)
        self.status = status


class ControllerBusyError(CallError):
    """The controller works, and asks its callers to wait."""

    def __init__(self, pause_s: float, *, sent: bool = False) -> None:
        super().__init__(f"it is busy, and asks for a pause of {pause_s:.3g} s", sent=sent)
        self.pause_s = pause_s


TRANSPORT_ERRORS = (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError)


def open_session() -> aiohttp.ClientSession:
    """No proxy variables, cookies or compression. Callers set deadlines and refuse redirects."""
    return aiohttp.ClientSession(
        # Shorter than uvicorn's and Node's 5 s, so that a peer seldom closes a connection first.
        connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=4),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(),
        auto_decompress=False,
        headers={"Accept-Encoding": "identity", "User-Agent": f"railslice/{version('railslice')}"},
    )


def call_error(error: BaseException) -> CallError:
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return connection_error(error.certificate_error)
    if isinstance(error, aiohttp.ClientConnectorError):
        return connection_error(error.os_error)
    if isinstance(error, TimeoutError):
        return NoAnswerError("no answer in time")
    return CallError(f"the connection broke ({type(error).__name__})")


def connection_error(error: BaseException) -> CallError:
    """Say why a connection could not be opened."""
    if type(error) is OSError and error.errno in _SHORTAGES:
        return ShortageError(f"Railslice is short of sockets: {os.strerror(error.errno).lower()}")
    if isinstance(error, ssl.SSLError):
        return TlsError(tls_failures.explained(error), sent=False)
    if isinstance(error, socket.gaierror | UnicodeError):
        return CallError("its host name does not resolve", sent=False)
    if isinstance(error, OSError) and error.errno:
        return CallError(f"cannot connect: {os.strerror(error.errno).lower()}", sent=False)
    causes: dict[type, str] = {
        TimeoutError: "no answer in time",
        ConnectionResetError: "it hung up in the handshake",
    }
    return CallError(f"cannot connect: {causes.get(type(error), 'no route')}", sent=False)


def retry_after_s(headers: Mapping[str, str]) -> float | None:
    """Read `Retry-After`, which is a number of seconds or a date (RFC 9110, 10.2.3)."""
    if not (value := headers.get("Retry-After")):
        return None
    try:
        pause_s = float(value)
    except ValueError:
        try:
            # The peer's own date, if it gives one, takes the difference between the clocks out.
            now = _timestamp(headers["Date"]) if "Date" in headers else time.time()
            pause_s = _timestamp(value) - now
        except (ValueError, OverflowError):
            return _USUAL_PAUSE_S
    return min(pause_s, _LONGEST_PAUSE_S) if pause_s > _SHORTEST_PAUSE_S else _SHORTEST_PAUSE_S


def _timestamp(http_date: str) -> float:
    moment = parsedate_to_datetime(http_date)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


@dataclass(slots=True)
class Response:
    status: int
    headers: Mapping[str, str]
    body: bytes

    def json(self) -> dict[str, Any]:
        try:
            document = orjson.loads(self.body)
        except orjson.JSONDecodeError:
            raise CallError("the answer is not JSON") from None
        if not isinstance(document, dict):
            raise CallError("the answer is not a JSON object")
        return document

    def fields(self) -> frozenset[str]:
        """The names in the body, if that is a JSON object."""
        try:
            return frozenset(self.json())
        except CallError:
            return frozenset()

    def retry_after_s(self) -> float | None:
        return retry_after_s(self.headers)

    def etag(self) -> str | None:
        etag = self.headers.get("ETag", "")
        sendable = etag.isascii() and etag.isprintable() and 0 < len(etag) <= _MAX_ETAG_LENGTH
        return etag if sendable else None


class Answer(Protocol):
    """A response that has begun."""

    @property
    def status(self) -> int: ...
    @property
    def headers(self) -> Mapping[str, str]: ...
    @property
    def content(self) -> aiohttp.StreamReader: ...
    def release(self) -> object: ...


async def send(
    session: aiohttp.ClientSession,
    method: str,
    url: URL,
    headers: Mapping[str, str],
    tls: ssl.SSLContext | bool,
    **options: Any,
) -> aiohttp.ClientResponse:
    """Send once, and return when the answer begins. The caller releases it."""
    try:
        return await session.request(
            method,
            url,
            headers=headers,
            ssl=tls,
            allow_redirects=False,
            middlewares=(_send_once,),
            **options,
        )
    except TRANSPORT_ERRORS as error:
        raise call_error(error) from None


def status_error(response: Answer) -> CallError:
    pause_s = retry_after_s(response.headers)
    if response.status == 429:
        return ControllerBusyError(pause_s or _USUAL_PAUSE_S)
    if response.status == 503 and pause_s:
        # A proxy may say so of a call that it has passed on.
        return ControllerBusyError(pause_s, sent=True)
    return StatusError(response.status)


async def _send_once(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """Keep aiohttp from repeating a call by itself, around the gate and unknown to the record."""
    try:
        return await send(request)
    except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError) as error:
        raise sending_error(error) from None


def sending_error(error: BaseException) -> CallError:
    """Say why no answer began."""
    closed = isinstance(error, aiohttp.ClientOSError | aiohttp.ServerDisconnectedError)
    if not closed or isinstance(error, aiohttp.ClientConnectorError):
        return call_error(error)
    if alert := tls_failures.late_refusal(error):
        return TlsError(tls_failures.explained(alert), sent=False)
    return DisconnectedError(f"the connection broke ({type(error).__name__})")


async def read_response(response: Answer, most_bytes: int = MAX_ANSWER_BYTES) -> Response:
    chunks, size = [], 0
    try:
        while chunk := await response.content.readany():
            size += len(chunk)
            if size > most_bytes:
                raise CallError(f"the answer is larger than {most_bytes} bytes")
            chunks.append(chunk)
    except TRANSPORT_ERRORS as error:
        raise call_error(error) from None
    finally:
        response.release()
    return Response(response.status, response.headers, b"".join(chunks))
