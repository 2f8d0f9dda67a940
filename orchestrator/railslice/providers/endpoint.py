"""A controller's address and credentials: all that a driver needs to reach it."""

import asyncio
import ssl
import time
from collections.abc import Awaitable, Callable, Container, Mapping
from functools import partial
from typing import Any, TypeVar

import aiohttp
import orjson
from yarl import URL

from railslice import logs
from railslice.errors import InvalidFieldError
from railslice.providers import http
from railslice.providers.absence import Absence
from railslice.providers.credentials.oauth2 import AccessTokens
from railslice.providers.credentials.schemes import Fixed, Scheme, basic, bearer
from railslice.providers.credentials.secrets import Derived
from railslice.providers.credentials.tls import Tls, tls_of
from railslice.providers.sender import Sender
from railslice_proto.providers import ProviderSpec

_Answer = TypeVar("_Answer", bound=http.Answer)

_STREAM_TIMEOUT = aiohttp.ClientTimeout(sock_read=60)
# Past the gate's deadline a call counts as sent, so the wait for a token has to end well before.
_SHARE_FOR_A_TOKEN = 0.5


class Endpoint:
    """Each call is carried out at most once, or raises `CallError`.

    Only a call that got 401 is sent again, once, if there are newer credentials to send. A 404 or
    410 is returned only if it is the controller's own.
    """

    def __init__(
        self, session: aiohttp.ClientSession, spec: ProviderSpec, call_timeout_s: float
    ) -> None:
        self.call_timeout_s = call_timeout_s
        self._session = session
        self.url = str(URL(spec.url)).rstrip("/")
        self._path = URL(spec.url).raw_path.rstrip("/")
        self._sender = Sender(session, URL(spec.url))
        self.absence = Absence()
        self._tls = tls_of(spec)
        self._scheme: Scheme | None = None
        if spec.token:
            self._scheme = Fixed(Derived(bearer, ("token", spec.token)))
        elif spec.basic:
            password = "basic.password", spec.basic.password
            self._scheme = Fixed(Derived(partial(basic, spec.basic.username), password))
        elif spec.oauth2:
            # A private controller often takes its tokens from a public identity provider.
            elsewhere = spec.ca_pem and URL(spec.oauth2.token_url).host != URL(spec.url).host
            tls = tls_of(spec, also_system=True) if elsewhere else self._tls
            self._scheme = AccessTokens(session, spec.oauth2, tls)

    def check_secrets(self) -> None:
        """Raises `InvalidFieldError` for a secret or certificate that cannot be read or used."""
        self._tls.get(fresh=True)
        if self._scheme:
            self._scheme.check()

    async def connect(self, secure: bool) -> dict[str, Any]:
        """Open a connection and close it. If `secure`, return the controller's certificate."""
        url, tls = URL(self.url), self._tls.get() if secure else None
        try:
            async with asyncio.timeout(self.call_timeout_s):
                transport, _ = await asyncio.get_running_loop().create_connection(
                    asyncio.Protocol,
                    url.raw_host or "",
                    url.port or 0,
                    ssl=ssl.create_default_context() if tls is True else tls,
                )
        except (OSError, UnicodeError) as error:
            raise http.connection_error(error) from None
        certificate = transport.get_extra_info("peercert") or {}
        transport.abort()
        return certificate

    async def call(
        self,
        method: str,
        path: str,
        expected: Container[int],
        *,
        json: Any = None,
        headers: Mapping[str, str] | None = None,
        most_bytes: int = http.MAX_ANSWER_BYTES,
    ) -> http.Response:
        """`path` follows the base URL, and is percent-encoded already. It may begin with `/..`."""
        fields, body = dict(headers or {}), b""
        if json is not None:
            fields, body = {"Content-Type": "application/json", **fields}, orjson.dumps(json)
        target = self._path + path
        if not path.startswith("/") or path.startswith("/../"):
            target = self._url_of(path).raw_path_qs
        send = partial(self._sender.send, method, target, body=body)
        response = await self._authorized(send, fields, expected)
        answer = await http.read_response(response, most_bytes)
        if answer.status < 400:
            self.absence.answered(method, path)
        elif answer.status in (404, 410):
            self.absence.prove(method, path, answer)
        return answer

    async def open(self, path: str, headers: Mapping[str, str]) -> aiohttp.ClientResponse:
        """Begin a GET whose body has no end. The caller closes it."""
        send = partial(http.send, self._session, "GET", self._url_of(path), timeout=_STREAM_TIMEOUT)
        return await self._authorized(send, dict(headers), (200,))

    def _url_of(self, path: str) -> URL:
        if path.startswith("/../"):
            return URL(f"{self.url}/", encoded=True).join(URL(path[1:], encoded=True))
        return URL(self.url + path, encoded=True)

    async def _authorized(
        self,
        send: Callable[[Mapping[str, str], Tls], Awaitable[_Answer]],
        headers: dict[str, str],
        expected: Container[int],
    ) -> _Answer:
        if request_id := logs.request_id.get():
            headers["X-Request-ID"] = request_id
        try:
            tls = self._tls.get()
            if scheme := self._scheme:
                deadline = time.monotonic() + _SHARE_FOR_A_TOKEN * self.call_timeout_s
                headers["Authorization"] = await scheme.header(deadline)
            response = await send(headers, tls)
            if scheme and response.status == 401:
                response.release()
                if not scheme.rejected(headers["Authorization"]):
                    raise http.StatusError(401)
                headers["Authorization"] = await scheme.header(deadline)
                response = await send(headers, tls)
        except InvalidFieldError as error:
            raise http.CallError(str(error), sent=False) from None
        if scheme and response.status != 401:
            scheme.accepted()
        if response.status in expected:
            return response
        response.release()
        raise http.status_error(response)
