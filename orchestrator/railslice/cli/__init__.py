"""`railslice`. Command modules import what is heavy inside the command, so that help is quick."""

from typing import Annotated

import typer

from railslice.cli.serve import backup, serve
from railslice_proto.commands import run

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.command()(serve)
app.command()(backup)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"railslice {version('railslice')}")
        raise typer.Exit


@app.callback()
def _railslice(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Orchestrate end-to-end network slices."""


def main() -> None:
    run(app)
