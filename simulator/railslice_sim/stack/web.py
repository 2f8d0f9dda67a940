"""A lean JSON client: the load that it makes should cost the server more than it costs us."""

import asyncio
import sys
from collections.abc import AsyncIterator, Coroutine, Mapping
from contextlib import asynccontextmanager
from typing import Any, NamedTuple, TypeVar

import aiohttp
import orjson
import uvicorn

from railslice_proto.errors import RailsliceError
from railslice_proto.text import printable

_Result = TypeVar("_Result")

_DEADLINE_S = 60


class Reply(NamedTuple):
    """Status 0 stands for no answer."""

    status: int
    body: bytes

    def json(self) -> Any:
        return orjson.loads(self.body) if self.body else None

    def detail(self) -> str:
        try:
            return str(self.json()["detail"])
        except (ValueError, TypeError, KeyError):
            return repr(self.body[:200].decode(errors="replace"))


class RunningMethod(NamedTuple):
    """What an orchestrator runs. An older one does not say, nor does any to a client's token."""

    preset: str | None = None
    name: str = "The running service"
    max_attempts: int | None = None


class Web:
    def __init__(self, session: aiohttp.ClientSession, url: str, token: str | None = None) -> None:
        self._session = session
        self._headers = {"Content-Type": "application/json"}
        if token:
            self._headers["Authorization"] = f"Bearer {token}"
        self.url = url.rstrip("/")

    def at(self, url: str) -> "Web":
        """Another server, which is not shown the token."""
        return Web(self._session, url)

    async def send(
        self, method: str, path: str, body: object = None, headers: Mapping[str, str] | None = None
    ) -> Reply:
        try:
            async with self._session.request(
                method,
                self.url + path,
                data=body if body is None or isinstance(body, bytes) else orjson.dumps(body),
                headers={**self._headers, **headers} if headers else self._headers,
                allow_redirects=False,
            ) as response:
                return Reply(response.status, await response.read())
        except (aiohttp.ClientError, TimeoutError) as error:
            return Reply(0, orjson.dumps({"detail": str(error) or "no answer in time"}))

    async def call(self, method: str, path: str, body: object = None) -> Any:
        """Return the answer's JSON; anything but success is an error."""
        reply = await self.send(method, path, body)
        if not 200 <= reply.status < 300:
            outcome = f"answered {reply.status}" if reply.status else "failed"
            raise RailsliceError(f"{method} {self.url}{path} {outcome}: {reply.detail()}")
        try:
            return reply.json()
        except ValueError:
            raise RailsliceError(f"{self.url}{path} did not answer with JSON") from None

    async def method(self, expected: str | None = None) -> RunningMethod:
        """Ask the orchestrator, and warn if it does not run the `expected` preset."""
        reply = await self.send("GET", "/v1/stats?window_s=1")
        if reply.status != 200 or not (stats := reply.json()).get("method"):
            return RunningMethod()
        if expected not in (None, stats["preset"]):
            note = (
                f"Note: {self.url} runs the preset {stats['preset']}; --preset cannot change that."
            )
            print(printable(note), file=sys.stderr)
        return RunningMethod(stats["preset"], printable(stats["method"]), stats["max_attempts"])

    async def lines(self, path: str, headers: Mapping[str, str]) -> AsyncIterator[bytes]:
        """Follow a stream. An answer that is not one has no lines."""
        async with self._session.get(self.url + path, headers={**self._headers, **headers}) as got:
            if got.status == 200:
                async for line in got.content:
                    yield line

    async def items(self, path: str, **query: object) -> list[Any]:
        """Return the items of all of a listing's pages."""
        items: list[Any] = []
        while True:
            pairs = "&".join(f"{name}={value}" for name, value in query.items())
            page = await self.call("GET", f"{path}?{pairs}")
            items += page["items"]
            if not page.get("next_cursor"):
                return items
            query["cursor"] = page["next_cursor"]


@asynccontextmanager
async def connect(url: str, token: str | None = None) -> AsyncIterator[Web]:
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(total=_DEADLINE_S),
    ) as session:
        yield Web(session, url, token)


def run_async(main: Coroutine[Any, Any, _Result]) -> _Result:
    """`asyncio.run`, on uvloop where there is one."""
    factory = uvicorn.Config("", log_config=None).get_loop_factory()
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(main)
