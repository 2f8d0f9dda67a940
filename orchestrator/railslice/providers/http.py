"""Outgoing HTTP that a misbehaving peer cannot hold up, redirect or flood."""

import os
from importlib.metadata import version

import aiohttp


class CallError(Exception):
    """A call got no usable answer. That is not a refusal, and never trains a model.

    `sent` is False when no connection could be made. The message holds no address or secret.
    """

    def __init__(self, cause: str, *, sent: bool = True) -> None:
        super().__init__(cause)
        self.sent = sent


class NoAnswerError(CallError):
    """The deadline passed."""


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
    if isinstance(error, aiohttp.ClientSSLError):
        return CallError("the TLS handshake or certificate check failed", sent=False)
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return CallError("its host name does not resolve", sent=False)
    if isinstance(error, aiohttp.ClientConnectorError):
        cause = os.strerror(error.errno).lower() if error.errno else "no route"
        return CallError(f"cannot connect: {cause}", sent=False)
    if isinstance(error, TimeoutError):
        return NoAnswerError("no answer in time")
    return CallError(f"the connection broke ({type(error).__name__})")


async def read_body(response: aiohttp.ClientResponse, most_bytes: int) -> bytes:
    chunks, size = [], 0
    while chunk := await response.content.readany():
        size += len(chunk)
        if size > most_bytes:
            raise CallError(f"the answer is larger than {most_bytes} bytes")
        chunks.append(chunk)
    return b"".join(chunks)
