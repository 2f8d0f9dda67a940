"""`railslice providers`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from railslice.cli import options, output
from railslice.cli.connection import connect
from railslice_proto.errors import InputError, RailsliceError

if TYPE_CHECKING:
    from railslice_proto.providers import Provider

app = typer.Typer(help="Register, list, drain and remove providers.", no_args_is_help=True)

_Id = Annotated[str, typer.Argument(metavar="ID", help="The provider's id.")]


@app.command()
def add(
    id: Annotated[str | None, typer.Argument(metavar="ID", help="Such as ran-0.")] = None,
    domain: Annotated[str | None, typer.Argument(metavar="DOMAIN", help="Such as ran.")] = None,
    controller: Annotated[
        str | None, typer.Argument(metavar="CONTROLLER_URL", help="Its domain controller.")
    ] = None,
    file: Annotated[
        Path | None, typer.Option(help="Add all in a YAML, JSON, CSV or xlsx file instead.")
    ] = None,
    availability: Annotated[
        float | None, options.parsed("--availability", options.percent, "As declared.")
    ] = None,
    price: Annotated[float | None, options.parsed("--price", options.amount, "Per slice.")] = None,
    no_interconnect: Annotated[
        list[str] | None, options.names_option("--no-interconnect", "Never in a slice with these.")
    ] = None,
    controller_token: Annotated[
        str | None, typer.Option(help="The token that the controller expects.")
    ] = None,
    controller_ca_file: Annotated[
        Path | None, typer.Option(help="Certificates to trust for the controller.")
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Register providers, or replace all their settings."""
    from railslice.provider_file import read_providers
    from railslice_proto.files.source import Source

    settings = options.given(
        domain=domain,
        url=controller,
        availability=availability,
        price=price,
        no_interconnect=options.names(no_interconnect),
        token=controller_token,
        ca_pem=controller_ca_file and Source(controller_ca_file).text,
    )
    wanted: dict[str, dict[str, Any]]
    if file and not (id or settings):
        wanted = {id: spec.model_dump() for id, spec in read_providers(file).items()}
    elif id and domain and controller and not file:
        wanted = {id: settings}
    else:
        raise InputError("give either ID DOMAIN CONTROLLER_URL and its options, or --file FILE")
    added: list[Provider] = []
    with connect(url, token, ca_file, json) as client, output.progress("Adding") as relabel:
        for id, fields in wanted.items():
            relabel(f"Adding {len(added) + 1} of {len(wanted)}")
            try:
                added.append(client.add_provider(id, **fields))
            except RailsliceError:
                if added:
                    output.remark(f"Added {len(added)} of {len(wanted)}, and stopped at {id}.")
                raise
        registered = client.list_providers()
    _print_providers(added, json)
    _note_similar_domains(added, registered)


@app.command("list")
def list_providers(
    domain: Annotated[str | None, typer.Option(help="Only this domain's.")] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """List providers, with their health."""
    with connect(url, token, ca_file, json) as client:
        registered = client.list_providers()
    found = [each for each in registered if domain in (None, each.domain)]
    if found or json or not registered:
        _print_providers(found, json)
    if registered and not found:
        domains = ", ".join(dict.fromkeys(each.domain for each in registered))
        output.remark(f"There is no domain {domain!r}. The domains are: {domains}.")
    _note_similar_domains(found, registered)


@app.command()
def drain(
    id: _Id,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Give a provider no new slices. It keeps those it has."""
    with connect(url, token, ca_file, json) as client:
        _print_draining(client.drain_provider(id), json)


@app.command()
def undrain(
    id: _Id,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Give a drained provider new slices again."""
    with connect(url, token, ca_file, json) as client:
        _print_draining(client.drain_provider(id, draining=False), json)


@app.command()
def remove(
    id: _Id,
    force: Annotated[
        bool, typer.Option("--force", help="It is gone for good: write off what it holds.")
    ] = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Remove a provider that holds no slices, and forget what was learnt about it."""
    with connect(url, token, ca_file, json) as client:
        client.remove_provider(id, force=force)
    if json:
        output.print_json({"id": id, "removed": True})
    else:
        output.say(f"Removed {id}.")


def _print_draining(provider: "Provider", json: bool) -> None:
    if json:
        output.print_json(provider.model_dump(mode="json"))
    elif provider.draining:
        output.say(f"{provider.id} is draining. Reservations left: {provider.reservations}.")
    else:
        output.say(f"{provider.id} takes new slices.")


def _print_providers(providers: list["Provider"], json: bool) -> None:
    if json:
        output.print_json({"items": [each.model_dump(mode="json") for each in providers]})
        return
    if not providers:
        output.remark("No providers. `railslice providers add` registers some.")
        return
    headings = "Id", "Domain", "State", "Holds", "Availability", "Price", "Controller"
    output.print_table(headings, map(_summary, providers))
    for each in providers:
        if (health := _health(each)) != "up":
            output.remark(f"{each.id} is {health}: {each.last_error}")


def _note_similar_domains(shown: list["Provider"], registered: list["Provider"]) -> None:
    domains = sorted({each.domain for each in registered})
    for key in sorted({each.domain.lower() for each in shown}):
        if len(alike := [repr(name) for name in domains if name.lower() == key]) > 1:
            note = f"The domains {' and '.join(alike)} differ only in case"
            output.remark(
                f"{note}, and a slice spans each. Remove a mistyped provider, and add it again."
            )


def _health(each: "Provider") -> str:
    """As on the dashboard, a provider is failing from its first failed call until it is down."""
    return "failing" if each.health == "up" and each.last_error else each.health


def _summary(each: "Provider") -> tuple[str, ...]:
    state = _health(each) + (",draining" if each.draining else "")
    availability, price = f"{output.number(each.availability)} %", output.number(each.price)
    return each.id, each.domain, state, str(each.reservations), availability, price, each.url
