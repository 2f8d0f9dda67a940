"""What every request passes before it reaches a route, and the log line that it leaves."""

import os
import re
import time
from collections.abc import Sequence
from functools import partial

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from railslice import logs
from railslice.api.access import ANYONE, Caller, Tokens
from railslice.api.bodies import read_body
from railslice.api.browsers import BrowserGuard
from railslice.api.native.slices import create_directly
from railslice.api.problems import Dialect, ProblemError
from railslice.errors import OverloadedError
from railslice.planning.plan import PluginError
from railslice.service import Service
from railslice.settings import PATH_PREFIX, Settings
from railslice_proto.errors import RailsliceError
from railslice_proto.listening import is_loopback

_PROBES = ("/healthz", "/readyz")
_PAGES = ("/", "/docs", "/openapi.json")
_REQUEST_ID = re.compile(rb"[A-Za-z0-9._:-]{1,64}")
_EMPTY_PARAMETER = re.compile(rb"(?<![^&])[^&=]*+=(?![^&])")
_JSON = (b"content-type", b"application/json")


class Gate:
    def __init__(
        self,
        app: ASGIApp,
        service: Service,
        settings: Settings,
        tokens: Tokens,
        dialects: Sequence[Dialect],
    ) -> None:
        self._app = app
        self._service = service
        self._tokens = tokens
        self._dialects = dialects
        self._browsers = BrowserGuard(settings.allowed_hosts, not is_loopback(settings.host))
        self._max_in_flight = settings.max_in_flight
        self._path_prefix = settings.path_prefix.encode()
        self._in_flight = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()
        path, headers = scope["path"], dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = os.urandom(8).hex().encode()
        logs.request_id.set(request_id.decode())
        dialect = next(dialect for dialect in self._dialects if path.startswith(dialect.prefix))
        scope["dialect"], scope["service"] = dialect, self._service
        added = [(b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")]
        added += dialect.echo(headers)
        status = 0

        async def answer(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], *added]
                if prefix := headers.get(b"x-forwarded-prefix", self._path_prefix):
                    message["headers"] = _under(prefix, message["headers"])
            await send(message)

        self._in_flight += 1
        try:
            app = self._app
            body = None if path in _PROBES else await self._admit(scope, headers, receive)
            if body is not None:
                receive = partial(_whole, body)
                if (scope["method"], path) == ("POST", "/v1/slices"):
                    app = await create_directly(scope, body) or app
            await app(scope, receive, answer)
        except Exception as error:
            if isinstance(error, PluginError) or not isinstance(error, RailsliceError):
                logs.exception("request failed")
            if not status:
                await dialect.respond(error, scope)(scope, receive, answer)
        finally:
            self._in_flight -= 1
            if path not in _PROBES:
                self._record(scope, status, time.perf_counter() - started)

    async def _admit(
        self, scope: Scope, headers: dict[bytes, bytes], receive: Receive
    ) -> bytes | None:
        """Check the caller and the limits, and return any body."""
        method, path, body = scope["method"], scope["path"], None
        is_page = method in ("GET", "HEAD") and (path in _PAGES or path.startswith("/static/"))
        if not self._tokens:
            self._browsers.check(headers, is_page)
        if is_page:
            return None
        scope["caller"] = self._caller(method, path, headers)
        # Requests that wait for a provider, and event streams, have limits of their own.
        service = self._service
        at_work = self._in_flight - service.slices.waiting - service.events.readers.total()
        if at_work > self._max_in_flight and path != "/metrics":
            raise OverloadedError(f"more than {self._max_in_flight} requests are in flight")
        if query := scope["query_string"]:
            # `?state=&cursor=` is how forms and paging loops say "not given".
            scope["query_string"] = _EMPTY_PARAMETER.sub(b"", query)
        if method in ("POST", "PUT", "PATCH"):
            body = await read_body(receive, path, headers.get(b"content-length"))
            # Bodies are JSON whatever their label, so that a bare `curl -d` works.
            if headers.get(_JSON[0]) != _JSON[1]:
                scope["headers"] = [_JSON, *scope["headers"]]
        if path != "/metrics":
            await self._service.sync()
        return body

    def _caller(self, method: str, path: str, headers: dict[bytes, bytes]) -> Caller:
        if not self._tokens:
            return ANYONE
        caller = self._tokens.identify(headers.get(b"authorization", b""))
        if caller is None:
            raise ProblemError(401, "unauthenticated", "a valid bearer token is required")
        if not caller.may(method, path):
            raise ProblemError(403, "forbidden", f"a {caller.role} token may not do this")
        return caller

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        operation = getattr(scope.get("route"), "name", "none")
        self._service.metrics.requests.labels(operation, status).observe(seconds)
        logs.info(
            "request",
            method=scope["method"],
            path=scope["path"][:200],
            status=status,
            ms=round(seconds * 1000, 2),
            caller=scope.get("caller", ANYONE).name,
        )


def _under(prefix: bytes, headers: list[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    """Put back the path that a proxy has stripped."""
    if not PATH_PREFIX.fullmatch(prefix.decode("latin-1")):
        return headers
    return [
        (name, prefix.rstrip(b"/") + value if name == b"location" and value[:1] == b"/" else value)
        for name, value in headers
    ]


async def _whole(body: bytes) -> Message:
    return {"type": "http.request", "body": body}
