"""Running the controller under uvicorn."""

import socket
import ssl
from pathlib import Path

import uvicorn

from railslice_controller.app import Controller
from railslice_controller.site import Site
from railslice_proto.errors import InputError


class ControllerServer(uvicorn.Server):
    def __init__(
        self, site: Site, token: str | None, tls_cert: Path | None, tls_key: Path | None
    ) -> None:
        config = uvicorn.Config(
            Controller(site, token),
            lifespan="off",
            ws="none",
            access_log=False,
            log_level="warning",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=1,
            ssl_certfile=tls_cert,
            ssl_keyfile=tls_key,
        )
        try:
            config.load()
        except (OSError, ssl.SSLError) as error:
            raise InputError(f"cannot use the TLS certificate and key: {error}") from None
        super().__init__(config)
        self._site = site

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        self._site.run_clock(self._site.tick_s)
        await super().startup(sockets)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # uvicorn waits for open streams, so they have to end first.
        self._site.close()
        await super().shutdown(sockets)
