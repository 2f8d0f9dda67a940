"""`railslice-controller`."""

from pathlib import Path
from typing import Annotated

import typer

from railslice_proto.commands import run

app = typer.Typer(add_completion=False)


@app.command(context_settings={"auto_envvar_prefix": "RAILSLICE_CONTROLLER"})
def serve(
    scenario: Annotated[str, typer.Option(help="A built-in name or a YAML file.")] = "paper",
    provider: Annotated[
        list[str] | None,
        typer.Option(help="A provider to serve, such as ran-0; repeatable. Default: all."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Which world to draw.")] = 0,
    trace: Annotated[Path | None, typer.Option(help="The CSV of a trace-driven scenario.")] = None,
    trace_column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A column of the trace to use; repeatable."),
    ] = None,
    trace_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="Of a latency trace: s, ms, us or ns.")
    ] = None,
    tick: Annotated[
        float, typer.Option(min=0, max=86_400, help="Seconds per step; 0 waits for /sim/step.")
    ] = 1.0,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65_535, help="0 picks a free port.")] = 9000,
    token: Annotated[str | None, typer.Option(help="Require this bearer token.")] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="Serve HTTPS with this PEM file.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="The certificate's private key.")] = None,
) -> None:
    """Serve simulated domain controllers, each at /PROVIDER-ID. A lone one is also at /."""
    from railslice_controller.server import ControllerServer
    from railslice_controller.site import Site
    from railslice_controller.world import load_scenario
    from railslice_proto.errors import InputError
    from railslice_proto.listening import listen, url_of

    if tls_key and not tls_cert:
        raise InputError("--tls-key needs --tls-cert")
    site = Site(
        load_scenario(scenario, trace, trace_column, trace_unit), seed, provider or [], tick
    )
    server = ControllerServer(site, token, tls_cert, tls_key)
    with listen(host, port) as listener:
        url = url_of(listener).replace("http", "https" if tls_cert else "http", 1)
        typer.echo(f"Serving {len(site.providers)} provider(s), listening on {url}", err=True)
        server.run([listener])


def main() -> None:
    run(app)
