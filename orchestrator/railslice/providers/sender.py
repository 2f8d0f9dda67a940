"""Sending a request over one of aiohttp's connections, without its request and response objects.

Those took a sixth of a slice's CPU time. The pool, TLS and the parser are still aiohttp's. It would
also repeat some calls by itself, around the gate and unknown to the record.
"""

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

from railslice.providers import http
from railslice.providers.credentials.tls import Tls

_CONTROL = bytes([*range(9), *range(10, 32), 127])
_NO_LIMIT = aiohttp.ClientTimeout()


class Begun(NamedTuple):
    """An answer whose body has yet to be read."""

    status: int
    headers: Mapping[str, str]
    content: aiohttp.StreamReader
    connection: Connection

    def release(self) -> None:
        """A connection on which more of the body is to come is closed."""
        self.connection.release()


class Sender:
    """For the requests to one host."""

    def __init__(self, session: aiohttp.ClientSession, url: URL) -> None:
        self._session = session
        self.origin = url.origin()
        # All that a connection is chosen by, which changes only when a certificate is rotated.
        self._route: aiohttp.ClientRequest | None = None

    async def send(
        self, method: str, target: str, headers: Mapping[str, str], tls: Tls, body: bytes = b""
    ) -> Begun:
        """Send once, and return when the answer begins. The caller releases it."""
        if self._route is None or self._route.ssl is not tls:
            self._route = aiohttp.ClientRequest(
                "GET",
                self.origin,
                headers=self._session.headers,
                ssl=tls,
                loop=asyncio.get_running_loop(),
            )
        fields = self._route.headers.copy()
        fields.update(headers)
        if body or method not in ("GET", "HEAD"):
            fields["Content-Length"] = str(len(body))
        lines = [f"{method} {target} HTTP/1.1", *map(": ".join, fields.items()), "", ""]
        head = "\r\n".join(lines).encode()
        if len(head.translate(None, _CONTROL)) != len(head) - 2 * (len(lines) - 1):
            raise http.CallError("its path or a header has a control character", sent=False)
        assert self._session.connector is not None
        try:
            connection = await self._session.connector.connect(self._route, [], _NO_LIMIT)
        except http.TRANSPORT_ERRORS as error:
            raise http.call_error(error) from None
        try:
            protocol = connection.protocol
            assert protocol is not None
            protocol.set_response_params(
                skip_payload=method == "HEAD", read_until_eof=True, auto_decompress=False
            )
            if protocol.transport and protocol.is_connected():
                protocol.transport.write(head + body)
            while True:
                answer, content = await protocol.read()
                if not 100 <= answer.code < 200 or answer.code == 101:
                    return Begun(answer.code, answer.headers, content, connection)
        except BaseException as error:
            connection.close()
            if isinstance(error, http.TRANSPORT_ERRORS):
                raise http.sending_error(error) from None
            raise
