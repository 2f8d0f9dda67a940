"""`railslice providers`."""

import sys
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from railslice.cli import options, output, provider_checks, provider_settings
from railslice.cli.calendar import calendar
from railslice.cli.connection import connect
from railslice.cli.provider_condition import print_condition
from railslice.cli.provider_output import (
    note_similar_domains,
    print_draining,
    print_provider,
    print_providers,
)
from railslice_proto.errors import InputError, RailsliceError

if TYPE_CHECKING:
    from railslice_proto.providers import Provider

app = typer.Typer(
    help="Register, list, change, check, drain and remove providers.", no_args_is_help=True
)

_LONGEST_INPUT = 65_536
_CLEARED_FIELDS = {
    "controller-token": "token",
    "controller-ca-file": "ca_pem",
    "call-timeout": "call_timeout_s",
    "provision-timeout": "provision_timeout_s",
    "audit-interval": "audit_interval_s",
}


class Clearable(StrEnum):
    NO_INTERCONNECT = "no-interconnect"
    CONTROLLER_TOKEN = "controller-token"
    CONTROLLER_CA_FILE = "controller-ca-file"
    BASIC = "basic"
    OAUTH2 = "oauth2"
    CLIENT_CERTIFICATE = "client-certificate"
    OPTIONS = "options"
    SITES = "sites"
    CAPACITY_MBPS = "capacity-mbps"
    CAPACITY_SLICES = "capacity-slices"
    MAX_CONCURRENT = "max-concurrent"
    MAX_RATE = "max-rate"
    CALL_TIMEOUT = "call-timeout"
    PROVISION_TIMEOUT = "provision-timeout"
    AUDIT_INTERVAL = "audit-interval"


_Id = Annotated[str, typer.Argument(metavar="ID", help="The provider's id.")]
_Availability = Annotated[
    float | None, options.parsed("--availability", options.percent, "As declared.")
]
_Price = Annotated[float | None, options.parsed("--price", options.amount, "Per slice.")]
_NoInterconnect = Annotated[
    list[str] | None, options.names_option("--no-interconnect", "Never in a slice with these.")
]
_Token = Annotated[str | None, typer.Option(help="The token that the controller expects.")]
_TokenFile = Annotated[
    Path | None, typer.Option(help="Read that token from a file, or with - from standard input.")
]
_CaFile = Annotated[Path | None, typer.Option(help="Certificates to trust for the controller.")]
_CapacityMbps = Annotated[
    float | None, options.parsed("--capacity-mbps", options.rate, "The most throughput it holds.")
]
_CapacitySlices = Annotated[int | None, typer.Option(help="The most slices that it holds.")]
_MaxConcurrent = Annotated[int | None, typer.Option(help="The most calls to it at once.")]
_MaxRate = Annotated[
    float | None, options.parsed("--max-rate", options.frequency, "The most calls: 10/s, 600/min.")
]
_CallTimeout = Annotated[
    float | None, options.parsed("--call-timeout", options.duration, "How long one call may take.")
]
_ProvisionTimeout = Annotated[
    float | None,
    options.parsed("--provision-timeout", options.duration, "How long it may stay pending."),
]
_AuditInterval = Annotated[
    float | None,
    options.parsed("--audit-interval", options.duration, "The time between its listings."),
]


@app.command()
def add(
    context: typer.Context,
    id: Annotated[str | None, typer.Argument(metavar="ID", help="Such as ran-0.")] = None,
    domain: Annotated[str | None, typer.Argument(metavar="DOMAIN", help="Such as ran.")] = None,
    controller: Annotated[
        str | None, typer.Argument(metavar="CONTROLLER_URL", help="Its domain controller.")
    ] = None,
    file: Annotated[
        Path | None, typer.Option(help="Add all in a YAML, JSON, CSV or xlsx file instead.")
    ] = None,
    availability: _Availability = None,
    price: _Price = None,
    no_interconnect: _NoInterconnect = None,
    capacity_mbps: _CapacityMbps = None,
    capacity_slices: _CapacitySlices = None,
    controller_token: _Token = None,
    controller_token_file: _TokenFile = None,
    controller_ca_file: _CaFile = None,
    credentials_file: provider_settings.CredentialsFile = None,
    send_secrets: provider_settings.SendSecrets = False,
    driver: provider_settings.Driver = None,
    option: provider_settings.Option = None,
    site: provider_settings.Site = None,
    max_concurrent: _MaxConcurrent = None,
    max_rate: _MaxRate = None,
    call_timeout: _CallTimeout = None,
    provision_timeout: _ProvisionTimeout = None,
    audit_interval: _AuditInterval = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Register providers, or replace all their settings. A drain stays."""
    from railslice.client.terms import checked
    from railslice.importers.provider_list import read_providers
    from railslice_proto.providers import ProviderSpec

    settings = options.given(domain=domain) | _settings(context.params)
    wanted: dict[str, dict[str, Any]]
    if file and not (id or settings):
        wanted = {}
        for id, spec in read_providers(file).items():
            given = {name: value for name, value in spec if name in spec.model_fields_set}
            wanted[id] = provider_settings.sendable(given, f"{file}: {id}", send_secrets)
    elif id and domain and controller and not file:
        wanted = {id: settings}
    else:
        raise InputError("give either ID DOMAIN CONTROLLER_URL and its options, or --file FILE")
    for fields in wanted.values():
        checked(ProviderSpec, fields)
    added: list[Provider] = []
    with connect(url, token, ca_file, json) as client, output.progress("Adding") as relabel:
        drained = {each.id for each in client.list_providers() if each.draining}
        for id, fields in wanted.items():
            relabel(f"Adding {len(added) + 1} of {len(wanted)}")
            # A drain is no setting that a file can be expected to repeat.
            kept: dict[str, Any] = {"draining": id in drained, **fields}
            try:
                added.append(client.add_provider(id, **kept))
            except RailsliceError:
                if added:
                    output.remark(f"Added {len(added)} of {len(wanted)}, and stopped at {id}.")
                raise
        registered = client.list_providers()
    print_providers(added, json)
    for each in added:
        if each.id in drained and not each.draining:
            output.remark(f"{each.id} is no longer drained, because the file says so.")
        elif each.id in drained and "draining" not in wanted[each.id]:
            output.remark(f"{each.id} stays drained; `railslice providers undrain` ends that.")
    note_similar_domains(added, registered)


@app.command()
def update(
    context: typer.Context,
    id: _Id,
    controller: Annotated[
        str | None, typer.Option("--controller-url", help="Its domain controller's new address.")
    ] = None,
    availability: _Availability = None,
    price: _Price = None,
    no_interconnect: _NoInterconnect = None,
    capacity_mbps: _CapacityMbps = None,
    capacity_slices: _CapacitySlices = None,
    controller_token: _Token = None,
    controller_token_file: _TokenFile = None,
    controller_ca_file: _CaFile = None,
    credentials_file: provider_settings.CredentialsFile = None,
    send_secrets: provider_settings.SendSecrets = False,
    driver: provider_settings.Driver = None,
    option: provider_settings.Option = None,
    site: provider_settings.Site = None,
    max_concurrent: _MaxConcurrent = None,
    max_rate: _MaxRate = None,
    call_timeout: _CallTimeout = None,
    provision_timeout: _ProvisionTimeout = None,
    audit_interval: _AuditInterval = None,
    drop_site: Annotated[
        list[str] | None, options.names_option("--drop-site", "Sites that it no longer serves.")
    ] = None,
    clear: Annotated[
        list[Clearable] | None,
        typer.Option(metavar="OPTION", help="Unset one, as in --clear max-rate. Repeatable."),
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Change some of a provider's settings, such as its token."""
    changes = _settings(context.params)
    options.clear(changes, clear or (), _CLEARED_FIELDS)
    if not (changes or drop_site):
        raise InputError("there is nothing to change; give an option")
    for name, empty in (("no_interconnect", list), ("options", dict), ("sites", dict)):
        if name in changes:
            changes[name] = changes[name] or empty()
    with connect(url, token, ca_file, json) as client:
        if option or site or drop_site:
            dropped = options.names(drop_site) or []
            provider_settings.merge_into(changes, client.get_provider(id), dropped)
        print_provider(client.update_provider(id, **changes), json)


@app.command("list")
def list_providers(
    domain: Annotated[str | None, typer.Option(help="Only this domain's.")] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """List providers, with their health and their queues of calls."""
    with connect(url, token, ca_file, json) as client:
        registered = client.list_providers()
    found = [each for each in registered if domain in (None, each.domain)]
    if found or json or not registered:
        print_providers(found, json)
    if registered and not found:
        domains = ", ".join(dict.fromkeys(each.domain for each in registered))
        output.remark(f"There is no domain {domain!r}. The domains are: {domains}.")
    note_similar_domains(found, registered)


app.command()(calendar)
app.command()(provider_checks.check)
app.command()(provider_checks.leaks)


@app.command()
def show(
    id: _Id,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Show a provider's settings, how it is doing, and its newest slices."""
    with connect(url, token, ca_file, json) as client:
        provider = client.get_provider(id)
        print_provider(provider, json)
        if not json:
            print_condition(provider, client.list_slices(provider=id))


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
        print_draining(client.drain_provider(id), json)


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
        print_draining(client.drain_provider(id, draining=False), json)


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


def _settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that `add` and `update` share, as a provider's fields."""
    from railslice.importers.provider_list import read_credentials
    from railslice_files.source import Source

    certificates = given["controller_ca_file"]
    credentials: dict[str, Any] = {}
    if file := given["credentials_file"]:
        credentials = provider_settings.sendable(
            read_credentials(file), file, given["send_secrets"]
        )
    return credentials | options.given(
        driver=given["driver"],
        options=provider_settings.options_in(given["option"]),
        sites=provider_settings.sites_in(given["site"]),
        url=given["controller"],
        availability=given["availability"],
        price=given["price"],
        capacity_mbps=given["capacity_mbps"],
        capacity_slices=given["capacity_slices"],
        no_interconnect=options.names(given["no_interconnect"] or None),
        token=_controller_token(given["controller_token"], given["controller_token_file"]),
        ca_pem=certificates and Source(certificates).text,
        max_concurrent=given["max_concurrent"],
        max_rate=given["max_rate"],
        call_timeout_s=given["call_timeout"],
        provision_timeout_s=given["provision_timeout"],
        audit_interval_s=given["audit_interval"],
    )


def _controller_token(token: str | None, file: Path | None) -> str | None:
    from railslice_files.source import Source

    if file is None:
        return token
    if token is not None:
        raise InputError("give either --controller-token or --controller-token-file")
    if str(file) != "-":
        text = Source(file).text
    elif sys.stdin.isatty():
        text = typer.prompt("The controller's token", hide_input=True, err=True)
    else:
        text = sys.stdin.read(_LONGEST_INPUT)
    if not text.strip():
        raise InputError("--controller-token-file gave no token")
    return text.strip()
