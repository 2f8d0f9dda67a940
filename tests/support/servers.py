"""Servers for tests: on real sockets in threads or, in a test marked `virtual`, on its clock."""

import asyncio
import secrets
import sqlite3
import tempfile
import threading
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager, closing, nullcontext
from functools import cache
from pathlib import Path

import httpx
import uvicorn

from railslice.api.access import Tokens
from railslice.api.app import DIALECTS, create_api
from railslice.api.gate import Gate
from railslice.background import Tasks
from railslice.service import open_service
from railslice.settings import Settings
from railslice.store.store import Store
from railslice_controller.app import Controller
from railslice_controller.site import Site
from railslice_proto.listening import listen, url_of
from tests.support import virtual

# The routes keep no state, and are slow to set up.
shared_api = cache(create_api)


class Server:
    """Serves the ASGI app that the async context manager `open_app` yields."""

    def __init__(self, open_app, port=0, headers=None, **config):
        listener = listen("127.0.0.1", port)
        self.port = listener.getsockname()[1]
        self.url = url_of(listener)
        started = Future()

        async def serve():
            try:
                async with open_app as app:
                    options = {"lifespan": "off", "log_config": None, "timeout_keep_alive": 75}
                    server = uvicorn.Server(
                        uvicorn.Config(app, timeout_graceful_shutdown=0.05, **options, **config)
                    )
                    started.set_result((server, asyncio.get_running_loop()))
                    await server.serve([listener])
            except Exception as error:
                listener.close()
                started.set_exception(error)

        self._thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
        self._thread.start()
        self._server, self._loop = started.result()
        self.http = httpx.Client(
            base_url=self.url, headers=headers, trust_env=False, timeout=60, verify=False
        )

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def stop(self):
        self.http.close()
        self._server.should_exit = True
        self._thread.join()


class VirtualServer:
    def __init__(self, open_app, port=0, headers=None):
        self._virtual = clock = virtual.current
        self.port = port or next(clock.ports)
        self.url = f"http://127.0.0.1:{self.port}"
        self._opened, calls = AsyncExitStack(), Tasks()
        app = clock.wait(self._opened.enter_async_context(open_app))
        self._opened.push_async_callback(calls.stop, 0.05)
        self._opened.callback(clock.servers.pop, self.port)
        clock.servers[self.port] = lambda *call: calls.start(app(*call))
        self.http = httpx.Client(base_url=self.url, headers=headers, trust_env=False, timeout=60)

    def run(self, coroutine):
        return self._virtual.wait(coroutine)

    def stop(self):
        self.run(self._opened.aclose())


def _serve(open_app, **options):
    return (VirtualServer if virtual.current else Server)(open_app, **options)


def serve_app(app, **options):
    return _serve(nullcontext(app), **options)


def serve_controllers(scenario, seed=0, providers=(), tick_s=0, token=None, **options):
    site = Site(scenario, seed, providers, tick_s)

    @asynccontextmanager
    async def open_app():
        site.run_clock(tick_s)
        yield Controller(site, token)

    server = _serve(open_app(), **options)
    server.site = site
    return server


@cache
def _new_database():
    with tempfile.TemporaryDirectory() as folder:
        Store(file := f"{folder}/new.db").close()
        return Path(file).read_bytes()


def _create(db):
    """Copy a new SQLite database, which is quicker than running the migrations again."""
    if isinstance(db, Path) and not db.exists():
        db.touch(0o600)
        db.write_bytes(_new_database())
        with closing(sqlite3.connect(db)) as connection, connection:
            connection.execute("UPDATE cluster SET installation = ?", [secrets.token_hex(5)])


def serve_orchestrator(db, providers=None, **settings):
    """`server.http` carries the admin token, if there is one; `server.service` is the inside."""
    _create(db)
    settings = Settings(db=str(db), **settings)
    services = []

    @asynccontextmanager
    async def open_app():
        tokens = Tokens(settings.token, settings.tokens_file)
        with closing(Store(settings.db)) as store:
            async with open_service(settings, store, providers or {}, tokens.quotas) as service:
                services.append(service)
                yield Gate(shared_api(), service, settings, tokens, DIALECTS)

    headers = {"Authorization": f"Bearer {settings.token}"} if settings.token else None
    server = _serve(open_app(), headers=headers)
    server.service = services[0]
    return server
