"""A clock that jumps to the next timer, and a network without sockets.

Everything runs in one thread, so a run depends on its seed alone. `Virtual.wait` lets plain
functions, such as a test or the command line, wait for coroutines on that clock.
"""

import asyncio
import gc
import random
from contextlib import ExitStack, contextmanager
from itertools import count
from types import SimpleNamespace
from unittest import mock
from urllib.parse import unquote

import aiohttp
import greenlet
import httpx
import time_machine
from multidict import CIMultiDict
from yarl import URL

from railslice.providers import http

EPOCH = 1_800_000_000.0
_HOP_S = 0.0005

# The one that is in force, if any.
current = None


class Loop(asyncio.BaseEventLoop):
    """Work for a thread is done in the loop, a moment later."""

    def __init__(self, traveller):
        super().__init__()
        self._traveller = traveller
        self._now, self._turns = 1000.0, 0
        self._selector = self

    def time(self):
        return self._now

    def select(self, timeout):
        assert timeout is not None, "everything waits, and no timer is set"
        self._turns = 0 if timeout else self._turns + 1
        assert self._turns < 100_000, "something spins, and no time passes"
        if timeout:
            self._now += timeout
            self._traveller.shift(timeout)

    def run_in_executor(self, executor, function, *arguments):
        def work():
            try:
                result = function(*arguments)
            except Exception as error:
                done.cancelled() or done.set_exception(error)
            else:
                done.cancelled() or done.set_result(result)

        done = self.create_future()
        self.call_later(_HOP_S, work)
        return done

    async def create_connection(self, protocol, host, port, **_):
        """Enough for a check of an address."""
        if port not in current.servers:
            raise ConnectionRefusedError(111, "Connection refused")
        return mock.Mock(), protocol()

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass


class Exchange:
    """One HTTP call to an ASGI app. As over a socket, the app goes on if its caller hangs up."""

    def __init__(self, start, method, url, headers, body):
        path, _, query = URL(url, encoded=True).raw_path_qs.partition("?")
        headers = {"host": URL(url).raw_authority} | {k.lower(): v for k, v in headers.items()}
        scope = {
            "type": "http",
            "asgi": {"version": "3.0", "spec_version": "2.4"},
            "http_version": "1.1",
            "scheme": "http",
            "method": method,
            "path": unquote(path),
            "raw_path": path.encode(),
            "query_string": query.encode(),
            "headers": [(name.encode(), value.encode()) for name, value in headers.items()],
        }
        self._body = [{"type": "http.request", "body": body or b""}]
        self._messages, self._closed, self._ended = asyncio.Queue(), asyncio.Event(), False
        self.status = self.headers = None
        self._task = start(scope, self._receive, self._send)
        self._task.add_done_callback(self._hang_up)

    async def begin(self):
        try:
            message = await self._next()
        except BaseException:
            self.close()
            raise
        self.status = message["status"]
        self.headers = CIMultiDict((k.decode(), v.decode()) for k, v in message["headers"])
        self.content_type = self.headers.get("content-type", "").partition(";")[0]
        return self

    async def readany(self):
        while not self._ended:
            message = await self._next()
            self._ended = not message.get("more_body")
            if message.get("body"):
                return message["body"]
        return b""

    async def read(self):
        return b"".join([chunk async for chunk in self._chunks()])

    def close(self):
        self._closed.set()
        if self.status and not self._ended:
            self._task.cancel()

    # What aiohttp's callers use beside the above.
    release = close
    content = property(lambda self: self)

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        self.close()

    async def _chunks(self):
        while chunk := await self.readany():
            yield chunk

    async def _next(self):
        if (message := await self._messages.get()) is None:
            raise ConnectionResetError("the server hung up")
        return message

    async def _receive(self):
        if self._body:
            return self._body.pop()
        await self._closed.wait()
        return {"type": "http.disconnect"}

    async def _send(self, message):
        self._messages.put_nowait(message)

    def _hang_up(self, task):
        task.cancelled() or task.exception()
        self._messages.put_nowait(None)


class _Body(httpx.SyncByteStream):
    def __init__(self, virtual, exchange, timeout_s):
        self._virtual, self._exchange, self._timeout_s = virtual, exchange, timeout_s

    def __iter__(self):
        while chunk := self._virtual.for_httpx(self._exchange.readany(), self._timeout_s):
            yield chunk

    def close(self):
        self._exchange.close()


class Virtual:
    def __init__(self, traveller):
        self.loop = Loop(traveller)
        self.step_clock = traveller.shift
        # By port: a function that starts a task to serve one ASGI call.
        self.servers = {}
        self.ports = count(1)

    def wait(self, awaitable):
        """Let the clock run until there is a result."""
        if parent := greenlet.getcurrent().parent:
            return parent.switch(awaitable)
        return self.loop.run_until_complete(awaitable)

    async def run(self, function, *arguments, **keywords):
        """Run a plain function beside all else. It may `wait`."""
        child = greenlet.greenlet(function)
        result = child.switch(*arguments, **keywords)
        while not child.dead:
            try:
                value = await result
            except BaseException as error:
                result = child.throw(error)
            else:
                result = child.switch(value)
        return result

    def in_background(self, function, *arguments, **keywords):
        task = self.loop.create_task(self.run(function, *arguments, **keywords))
        return SimpleNamespace(result=lambda: self.wait(task), done=task.done)

    async def request(self, method, url, headers=None, body=None):
        await asyncio.sleep(_HOP_S)
        if (start := self.servers.get(URL(url).port)) is None:
            raise ConnectionRefusedError(111, "Connection refused")
        return await Exchange(start, method, url, headers or {}, body).begin()

    def for_httpx(self, awaitable, timeout_s):
        try:
            return self.wait(asyncio.wait_for(awaitable, timeout_s))
        except ConnectionRefusedError as error:
            raise httpx.ConnectError(str(error)) from None
        except ConnectionResetError as error:
            raise httpx.ReadError(str(error)) from None
        except TimeoutError:
            raise httpx.ReadTimeout("timed out") from None

    def _httpx(self, request):
        timeout_s = request.extensions["timeout"]["read"]
        call = self.request(request.method, str(request.url), request.headers, request.read())
        answer = self.for_httpx(call, timeout_s)
        headers = list(answer.headers.items())
        return httpx.Response(answer.status, headers=headers, stream=_Body(self, answer, timeout_s))

    async def _aiohttp(self, method, url, headers=None, data=None, **_):
        try:
            return await self.request(method, str(url), headers, data)
        except ConnectionRefusedError as error:
            raise aiohttp.ClientConnectorError(mock.Mock(), error) from None

    async def _sender(self, sender, method, target, headers, tls, body=b""):
        try:
            return await self._aiohttp(method, f"{sender.origin}{target}", headers, body or None)
        except http.TRANSPORT_ERRORS as error:
            raise http.call_error(error) from None

    def _close(self):
        while tasks := asyncio.all_tasks(self.loop):
            for task in tasks:
                task.cancel()
            self.loop.run_until_complete(asyncio.wait(tasks, timeout=1))
        self.loop.run_until_complete(self.loop.shutdown_asyncgens())
        self.loop.close()


@contextmanager
def virtual_time(seed=0):
    """Put this process on a virtual clock, with seeded randomness and no real HTTP."""
    global current
    dice = random.Random(f"entropy {seed}")
    with time_machine.travel(EPOCH, tick=False) as traveller, ExitStack() as stack:
        virtual = Virtual(traveller)
        for target, stand_in in {
            "time.monotonic": virtual.loop.time,
            "time.thread_time": lambda: 0.0,
            "time.sleep": lambda seconds: virtual.wait(asyncio.sleep(seconds)),
            "os.urandom": dice.randbytes,
            "random.uniform": dice.uniform,
            "secrets.token_bytes": lambda size=32: dice.randbytes(size),
            "aiohttp.ClientSession._request": virtual._aiohttp,
            "railslice.providers.sender.Sender.send": lambda *x, **y: virtual._sender(*x, **y),
            "httpx.HTTPTransport.__init__": lambda *_, **__: setattr(_[0], "_pool", ExitStack()),
            "httpx.HTTPTransport.handle_request": virtual._httpx,
        }.items():
            stack.enter_context(mock.patch(target, stand_in))
        # A collection would finish abandoned generators at a moment that no seed decides.
        gc.disable()
        current = virtual
        try:
            yield virtual
        finally:
            virtual._close()
            current = None
            gc.enable()
