"""`railslice providers check` and `railslice providers leaks`."""

from typing import TYPE_CHECKING, Annotated

import typer

from railslice.cli import options, output
from railslice.cli.connection import EXIT_NOT_FOUND, connect
from railslice_proto.commands import EXIT_FAILED, CommandError
from railslice_proto.errors import InputError

if TYPE_CHECKING:
    from railslice_proto.providers import Leak


def check(
    id: Annotated[str, typer.Argument(metavar="ID", help="The provider's id.")],
    reserve: Annotated[
        bool, typer.Option("--reserve", help="Also make one real reservation, and release it.")
    ] = False,
    thorough: Annotated[
        bool,
        typer.Option("--thorough", help="Also try what the guarantees rest on, with up to four."),
    ] = False,
    budget: Annotated[
        float | None, options.parsed("--budget", options.budget, "Its delay. Default: 100ms.")
    ] = None,
    site: Annotated[str | None, typer.Option(help="Its site. Default: the first.")] = None,
    throughput: options.Throughput = None,
    timeout: Annotated[
        float | None,
        options.parsed(
            "--timeout", options.duration, "For it and its release each. Default: 2min."
        ),
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Try a provider's address, TLS, credentials and listing, and say what to mend."""
    trial = options.given(delay_ms=budget, site=site, throughput_mbps=throughput, wait_s=timeout)
    if trial and not (reserve or thorough):
        raise InputError(
            "--budget, --site, --throughput and --timeout need --reserve or --thorough"
        )
    if thorough:
        output.remark(
            f'This makes up to four real reservations at {id}, in slices named "check of {id}", '
            "and releases them."
        )
    with connect(url, token, ca_file, json) as client, output.progress(f"Checking {id}"):
        report = client.check_provider(id, reserve=reserve, thorough=thorough, **trial)
    if json:
        output.print_json(report.model_dump(mode="json"))
    else:
        rows = []
        for step in report.steps:
            rows.append((str(step.name), str(step.result), step.detail))
            if step.advice:
                rows.append(("", "", step.advice))
        output.print_table(("Step", "Result", "Detail"), rows)
        if report.guarantees:
            output.say("")
            findings = ((each.name, each.result, each.detail) for each in report.guarantees)
            output.print_table(("Guarantee", "Result", "Detail"), findings)
    if failed := [step.name for step in report.steps if step.result == "failed"]:
        raise CommandError(f"{id} failed the check of its {failed[0]}", EXIT_FAILED)
    if broken := [each.name for each in report.guarantees if each.result == "broken"]:
        raise CommandError(f"these guarantees are broken at {id}: {', '.join(broken)}", EXIT_FAILED)


def leaks(
    provider: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Only this provider's.")
    ] = None,
    dismiss: Annotated[
        list[str] | None, options.names_option("--dismiss", "Forget these reservations.")
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """List what providers may hold for us that we could not release, or dismiss some."""
    with connect(url, token, ca_file, json) as client:
        found = list(client.list_leaks(provider=provider))
        if dismissed := options.names(dismiss or None):
            if unknown := set(dismissed).difference(leak.reservation_id for leak in found):
                raise CommandError(f"there is no possible leak {min(unknown)!r}", EXIT_NOT_FOUND)
            for id in dismissed:
                client.dismiss_leak(id)
        elif provider and not found:
            # A mistyped id must not look like good news.
            client.get_provider(provider)
    if dismissed and json:
        output.print_json({"dismissed": dismissed})
    elif dismissed:
        output.say(f"Dismissed {output.counted(len(dismissed), 'possible leak')}.")
    elif json:
        output.print_json({"items": [leak.model_dump(mode="json") for leak in found]})
    elif found:
        headings = "Reservation", "Provider", "Site", "Delay", "Throughput", "Asked", "Slice"
        output.print_table(headings, map(_summary, found), optional=("Site", "Throughput"))
        output.remark(
            "Ask each provider to release what it holds, then give --dismiss RESERVATION."
        )
    else:
        output.remark("There are no possible leaks.")


def _summary(leak: "Leak") -> tuple[str, ...]:
    terms = leak.site or "-", output.delay(leak.delay_ms), output.throughput(leak.throughput_mbps)
    return (
        leak.reservation_id,
        leak.provider,
        *terms,
        output.local_time(leak.asked_at),
        leak.slice_id,
    )
