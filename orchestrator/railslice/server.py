"""Starting a replica. Whatever can be wrong with the settings fails before the slow imports."""

import asyncio
import gc
import signal
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager

import uvicorn

from railslice import logs, open_files
from railslice.api.access import Tokens
from railslice.importers.provider_list import read_providers
from railslice.settings import PATH_PREFIX, Settings
from railslice.store.store import Store
from railslice_proto.errors import InputError
from railslice_proto.listening import is_loopback, listen, url_of
from railslice_proto.providers import ProviderSpec

_DRAIN_S = 30


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, end_streams: Callable[[], None]) -> None:
        super().__init__(config)
        self._end_streams = end_streams

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # uvicorn waits for open responses, and an event stream has no end of its own.
        self._end_streams()
        await super().shutdown(sockets)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        # uvicorn would raise the signal again once it has drained, before our own shutdown has run.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self.handle_exit)
        yield


def run_server(settings: Settings) -> None:
    tokens = Tokens(settings.token, settings.tokens_file)
    if not (tokens or is_loopback(settings.host) or settings.allow_unauthenticated):
        raise InputError(
            f"listening on {settings.host} would let anyone in: "
            "give --token, or --allow-unauthenticated if the network is trusted"
        )
    if not PATH_PREFIX.fullmatch(settings.path_prefix):
        raise InputError("--path-prefix must be a path such as /railslice")
    listed = read_providers(settings.providers) if settings.providers else {}
    open_files.raise_limit()
    logs.configure(settings.log_level)
    loop_factory = uvicorn.Config("", log_config=None).get_loop_factory()
    with (
        listen(settings.host, settings.port) as listener,
        closing(Store(settings.db)) as store,
        asyncio.Runner(loop_factory=loop_factory) as runner,
    ):
        runner.run(_serve(settings, tokens, store, listed, listener))


async def _serve(
    settings: Settings,
    tokens: Tokens,
    store: Store,
    listed: Mapping[str, ProviderSpec],
    listener: socket.socket,
) -> None:
    from railslice.api.app import DIALECTS, create_api
    from railslice.api.gate import Gate
    from railslice.service import open_service

    async with open_service(settings, store, listed, tokens.quotas) as service:
        config = uvicorn.Config(
            Gate(create_api(), service, settings, tokens, DIALECTS),
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=open_files.for_clients(),
            timeout_keep_alive=75,
            timeout_graceful_shutdown=_DRAIN_S,
        )
        _tune_interpreter()
        logs.info(
            "listening",
            url=url_of(listener),
            providers=len(service.registry.providers),
            method=service.method.name,
            preset=service.method.preset,
            max_attempts=service.method.max_attempts,
            torch=sys.modules.get("torch") is not None,
        )
        await _Server(config, service.events.close).serve([listener])
    logs.info("stopped")


def _tune_interpreter() -> None:
    # A full collection over the libraries' objects would stall every request.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    # A request waits this long for the interpreter each time the learner has it.
    sys.setswitchinterval(0.0005)
