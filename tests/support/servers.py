"""Real servers on real sockets, in threads, which spares each test a process's start."""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import asynccontextmanager, closing, nullcontext
from functools import cache

import httpx
import uvicorn

from railslice.api.access import Tokens
from railslice.api.app import DIALECTS, create_api
from railslice.api.gate import Gate
from railslice.service import open_service
from railslice.settings import Settings
from railslice.store.store import Store
from railslice_controller.app import Controller
from railslice_controller.site import Site
from railslice_proto.listening import listen, url_of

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


def serve_app(app, **options):
    return Server(nullcontext(app), **options)


def serve_controllers(scenario, seed=0, providers=(), tick_s=0, token=None, **options):
    site = Site(scenario, seed, providers, tick_s)

    @asynccontextmanager
    async def open_app():
        site.run_clock(tick_s)
        yield Controller(site, token)

    server = Server(open_app(), **options)
    server.site = site
    return server


def serve_orchestrator(db, providers=None, **settings):
    """`server.http` carries the admin token, if there is one; `server.service` is the inside."""
    settings = Settings(db=str(db), **settings)
    services = []

    @asynccontextmanager
    async def open_app():
        tokens = Tokens(settings.token, settings.tokens_file)
        with closing(Store(settings.db)) as store:
            async with open_service(settings, store, providers or {}) as service:
                services.append(service)
                yield Gate(shared_api(), service, settings, tokens, DIALECTS)

    headers = {"Authorization": f"Bearer {settings.token}"} if settings.token else None
    server = Server(open_app(), headers=headers)
    server.service = services[0]
    return server
