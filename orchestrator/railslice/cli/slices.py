"""`railslice slices`."""

import sys
from datetime import datetime
from enum import StrEnum
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from railslice.cli import options, output
from railslice.cli.connection import connect
from railslice.cli.following import Timeout, Wait, follow, leave
from railslice.cli.names import SEARCH, IdOrName, find_slice
from railslice.cli.slice_output import print_history, print_slice, print_slices
from railslice_proto.errors import InputError

if TYPE_CHECKING:
    from railslice_proto.slices import Slice

app = typer.Typer(help="Create, inspect, watch, change and delete slices.", no_args_is_help=True)

_STATES = ("scheduled", "reserving", "active", "degraded", "releasing", "released", "failed")
_CLEARED_FIELDS = {"throughput": "throughput_mbps", "start": "start_time", "end": "end_time"}


class Clearable(StrEnum):
    NAME = "name"
    SITE = "site"
    THROUGHPUT = "throughput"
    AVAILABILITY = "availability"
    MAX_COST = "max-cost"
    MIN_ACCEPTANCE = "min-acceptance"
    PIN = "pin"
    EXCLUDE = "exclude"
    START = "start"
    END = "end"


_Name = Annotated[str | None, typer.Option("--name", help="A name for people.")]
_Attempts = Annotated[int | None, typer.Option("--max-attempts", help="Tries before giving up.")]
_Start = Annotated[datetime | None, options.parsed("--start", options.moment, "Reserve then.")]
_End = Annotated[
    datetime | None, options.parsed("--end", options.moment, "Release then: a time, or +2h.")
]


@app.command()
def create(
    budget: options.Budget,
    name: _Name = None,
    domains: options.Domains = None,
    site: options.Site = None,
    throughput: options.Throughput = None,
    availability: options.Availability = None,
    max_cost: options.MaxCost = None,
    min_acceptance: options.MinAcceptance = None,
    objective: options.Objective = None,
    pin: options.Pin = None,
    exclude: options.Exclude = None,
    max_attempts: _Attempts = None,
    start: _Start = None,
    end: _End = None,
    idempotency_key: Annotated[
        str | None, typer.Option(help="A repeat with this key makes no second slice.")
    ] = None,
    wait: Wait = True,
    timeout: Timeout = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Reserve a slice in every domain, or in none."""
    sla = options.sla_terms(
        domains, site, throughput, availability, max_cost, min_acceptance, pin, exclude, objective
    )
    rest = options.given(name=name, max_attempts=max_attempts, start_time=start, end_time=end)
    with connect(url, token, ca_file, json) as client:
        created = follow(
            client,
            "Reserving",
            lambda seconds: client.create_slice(
                budget, idempotency_key=idempotency_key, wait=seconds, **sla, **rest
            ),
            wait,
            timeout,
        )
    print_slice(created, json)
    leave(created, wait)


@app.command("list")
def list_slices(
    state: Annotated[
        str | None,
        typer.Option(help=f"One of {', '.join(_STATES)}.", autocompletion=lambda: list(_STATES)),
    ] = None,
    search: Annotated[str | None, typer.Option(help="Part of a name or an id.")] = None,
    provider: Annotated[str | None, typer.Option(help="Only those on this provider.")] = None,
    at_risk: Annotated[
        bool, typer.Option("--at-risk", help="Only those that may not be getting their SLA.")
    ] = False,
    limit: Annotated[int, typer.Option(min=0, max=10**9, help="At most this many; 0 is all.")] = 0,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """List slices, newest first."""
    with connect(url, token, ca_file, json) as client, output.progress("Fetching slices"):
        matching = client.list_slices(
            state=state and state.lower(), search=search, provider=provider, at_risk=at_risk or None
        )
        found = list(islice(matching, limit or None))
    if json:
        output.print_json({"items": [each.model_dump(mode="json") for each in found]})
    elif not found:
        filtered = state or search or provider or at_risk
        output.remark("No slices match." if filtered else "There are no slices yet.")
    else:
        print_slices(found)


@app.command()
def show(
    id: IdOrName,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Show a slice, with its attempts and their reasons."""
    with connect(url, token, ca_file, json, SEARCH) as client:
        found = find_slice(client, id)
    print_slice(found, json)
    if not json:
        print_history(found)


@app.command()
def update(
    id: IdOrName,
    budget: Annotated[
        float | None,
        typer.Argument(parser=options.budget, metavar="BUDGET", help=options.BUDGET_HELP),
    ] = None,
    name: _Name = None,
    domains: options.Domains = None,
    site: options.Site = None,
    throughput: options.Throughput = None,
    availability: options.Availability = None,
    max_cost: options.MaxCost = None,
    min_acceptance: options.MinAcceptance = None,
    objective: options.Objective = None,
    pin: options.Pin = None,
    exclude: options.Exclude = None,
    max_attempts: _Attempts = None,
    start: _Start = None,
    end: _End = None,
    clear: Annotated[list[Clearable] | None, typer.Option(help="Drop a term. Repeatable.")] = None,
    wait: Wait = True,
    timeout: Timeout = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Change a slice. If that is refused, it stays as it was."""
    changes = options.given(
        delay_ms=budget, name=name, max_attempts=max_attempts, start_time=start, end_time=end
    ) | options.sla_terms(
        domains, site, throughput, availability, max_cost, min_acceptance, pin, exclude, objective
    )
    options.clear(changes, clear or (), _CLEARED_FIELDS)
    if not changes:
        raise InputError("there is nothing to change; give a budget or an option")

    def is_ours(slice: "Slice") -> bool:
        from railslice.client.waiting import concerns_providers

        return slice.changing and concerns_providers(changes)

    with connect(url, token, ca_file, json, SEARCH) as client:
        id = find_slice(client, id).id
        changed = follow(
            client,
            "Changing",
            lambda seconds: client.update_slice(id, wait=seconds, **changes),
            wait,
            timeout,
            is_ours,
        )
    print_slice(changed, json)
    if is_ours(changed):
        leave(changed, wait)


@app.command("wait")
def wait_for(
    id: IdOrName,
    timeout: Timeout = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Wait while a slice is being reserved, changed or released."""
    with connect(url, token, ca_file, json, SEARCH) as client:
        found = follow(client, "Following", lambda _: find_slice(client, id), True, timeout)
    print_slice(found, json)
    leave(found, True)


@app.command()
def measure(
    id: IdOrName,
    delays: Annotated[
        list[float],
        typer.Argument(parser=options.budget, metavar="DELAY...", help="Oldest first: 23ms 0.2s."),
    ],
    domain: Annotated[
        str | None, typer.Option(help="Where they were measured. Default: from end to end.")
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Report the delay that a slice really gets."""
    with connect(url, token, ca_file, json, SEARCH) as client:
        id = find_slice(client, id).id
        client.send_measurements(id, delays, domain=domain)
    if json:
        output.print_json({"id": id, "stored": len(delays)})
    else:
        output.say(f"Stored {output.counted(len(delays), 'measurement')} of {id}.")


@app.command()
def delete(
    id: IdOrName,
    wait: Annotated[
        bool | None,
        typer.Option(
            "--wait/--no-wait",
            help="Whether to wait until all is released. Default: only at a terminal.",
            show_default=False,
        ),
    ] = None,
    timeout: Timeout = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Release a slice, in any state."""
    if wait is None:
        # A dead provider holds a release up for as long as it is dead. No script should hang on it.
        wait = timeout is not None or sys.stderr.isatty()

    def release(seconds: float) -> "Slice":
        client.delete_slice(id)
        return client.get_slice(id)

    with connect(url, token, ca_file, json, SEARCH) as client:
        id = find_slice(client, id).id
        deleted = follow(client, "Releasing", release, wait, timeout)
    if json:
        output.print_json({"id": id, "state": deleted.state})
    elif deleted.state == "released":
        output.say(f"Released {id}.")
    else:
        output.say(f"Releasing {id}. The service keeps trying until every provider has let go.")
    leave(deleted, wait)
