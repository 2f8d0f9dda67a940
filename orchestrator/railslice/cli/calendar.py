"""`railslice providers calendar`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from railslice.cli import options, output
from railslice.cli.connection import connect

if TYPE_CHECKING:
    from railslice_proto.providers import CalendarStep, ProviderCalendar

_BAR = 20


def calendar(
    id: Annotated[str, typer.Argument(metavar="ID", help="The provider's id.")],
    site: Annotated[str | None, typer.Option(help="Only the load at this site.")] = None,
    start: Annotated[
        datetime | None, options.parsed("--start", options.moment, "From then: a time, or +2d.")
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Show what a provider holds and has booked over time, against its capacity."""
    with connect(url, token, ca_file, json) as client:
        found = client.get_calendar(id, site=site, start=start)
    if json:
        output.print_json(found.model_dump(mode="json"))
        return
    limits = (
        found.capacity_mbps and output.throughput(round(found.capacity_mbps, 3)),
        found.capacity_slices and output.counted(round(found.capacity_slices), "slice"),
    )
    known = ", ".join(each for each in limits if each)
    capacity = f"{known} ({'learnt' if found.learnt else 'declared'})" if known else "not known"
    output.print_facts({"Provider": id, "Site": site, "Capacity": capacity})
    output.say()
    rows = (_row(step, found) for step in found.steps)
    output.print_table(("From", "Held", "Booked", "Full"), rows, optional=("Full",))
    if found.next_start:
        output.remark(f"It goes on with --start {found.next_start.isoformat()}.")


def _row(step: "CalendarStep", found: "ProviderCalendar") -> tuple[str, ...]:
    loads = (step.held_slices, step.held_mbps), (step.booked_slices, step.booked_mbps)
    amounts = (
        output.counted(slices, "slice") + f", {output.throughput(mbps)}" * bool(mbps)
        if slices
        else "-"
        for slices, mbps in loads
    )
    limits = zip(*loads, (found.capacity_slices, found.capacity_mbps), strict=True)
    shares = [(held / most, (held + booked) / most) for held, booked, most in limits if most]
    full = "-"
    if shares:
        held, whole = max(shares, key=lambda each: each[1])
        bar = ("#" * round(_BAR * held)).ljust(round(_BAR * whole), "+")[:_BAR].ljust(_BAR, ".")
        full = f"{bar} {100 * whole:3.0f} %"
    return output.local_time(step.start), *amounts, full
