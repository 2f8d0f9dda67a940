"""`railslice slices watch`."""

import sys
from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from railslice.cli import options, output
from railslice.cli.connection import connect
from railslice.cli.following import EXIT_INTERRUPTED
from railslice.cli.names import SEARCH, find_slice

if TYPE_CHECKING:
    from railslice_proto.events import CloudEvent


def watch(
    id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Only this slice: its id, or its name.")
    ] = None,
    after: Annotated[
        int | None,
        typer.Option(min=0, metavar="EVENT", help="Resume after this event; 0 is the log's start."),
    ] = None,
    count: Annotated[
        int | None, typer.Option(min=1, max=10**9, help="Stop after this many events.")
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: Annotated[bool, typer.Option("--json", help="Print a CloudEvent a line.")] = False,
) -> None:
    """Print each change of a slice's state, risk or terms, and of a provider's health."""
    with connect(url, token, ca_file, json, SEARCH) as client:
        subject = None if id is None else find_slice(client, id).id
        last = None
        try:
            with closing(client.events(after=after, subject=subject)) as events:
                if sys.stderr.isatty():
                    output.remark("Watching. Ctrl-C stops.")
                for event in islice(events, count):
                    if json:
                        output.print_json(event.model_dump(mode="json"), indent=None)
                    else:
                        output.say(_line(event))
                    sys.stdout.flush()
                    last = event.id
        except KeyboardInterrupt:
            if last:
                output.remark(f"Stopped. --after {last} goes on from here.")
            raise typer.Exit(EXIT_INTERRUPTED) from None


def _line(event: "CloudEvent") -> str:
    from railslice_proto.events import SLICE_CHANGED, SLICE_RISK, ProviderNews

    news, start = event.data, f"{event.id}  {output.local_time(event.time)}"
    if isinstance(news, ProviderNews):
        cause = f": {news.reason}" if news.reason else ""
        return f"{start}  provider {news.provider} is {news.health}{cause}"
    if event.type == SLICE_CHANGED:
        change = f"{news.state}, and {news.reason}"
    elif event.type != SLICE_RISK:
        change = f"{news.state}: {news.reason}"
    else:
        change = f"at risk: {news.at_risk.reason}" if news.at_risk else "no longer at risk"
    name = f" ({news.name})" if news.name else ""
    return f"{start}  slice {news.slice_id}{name} is {change}"
