"""Showing slices: as a list, one in full, and what happened to it."""

from typing import TYPE_CHECKING

from railslice.cli import output

if TYPE_CHECKING:
    from railslice_proto.slices import Slice


def print_slices(slices: list["Slice"]) -> None:
    headings = "Id", "State", "Budget", "Providers", "Created", "Name"
    output.print_table(headings, map(_summary, slices))


def _summary(each: "Slice") -> tuple[str, ...]:
    providers = ",".join(allocation.provider for allocation in each.allocations) or "-"
    budget, created = f"{output.number(each.delay_ms)} ms", output.local_time(each.created_at)
    return each.id, each.state, budget, providers, created, each.name or ""


def print_slice(each: "Slice", json: bool) -> None:
    if json:
        output.print_json(each.model_dump(mode="json"))
        return
    facts = {
        "Id": each.id,
        "Name": each.name,
        "State": f"{each.state} ({each.reason})",
        "Budget": f"{output.number(each.delay_ms)} ms",
        "Throughput": each.throughput_mbps and f"{output.number(each.throughput_mbps)} Mbps",
        "Availability": each.availability and f"{output.number(each.availability)} %",
        "Max cost": None if each.max_cost is None else output.number(each.max_cost),
        "Min acceptance": each.min_acceptance and output.share(each.min_acceptance),
        "Pinned": ", ".join(each.pin or ()),
        "Excluded": ", ".join(each.exclude or ()),
        "Not enforced": ", ".join(each.not_enforced),
        "Start": each.start_time and output.local_time(each.start_time),
        "End": each.end_time and output.local_time(each.end_time),
        "Attempts": f"{each.attempts} of {each.max_attempts}",
    }
    output.print_table((), ((label, str(fact)) for label, fact in facts.items() if fact))
    if each.allocations:
        output.say()
        output.print_allocations(each.allocations)


def print_history(each: "Slice") -> None:
    rows = []
    for event in each.history:
        rows.append((output.local_time(event.at), str(event.state), event.reason))
        for answer in event.attempt.answers if event.attempt else ():
            said = f"  {answer.provider} at {output.delay(answer.delay_ms)}: {answer.outcome}"
            rows.append(("", "", f"{said} ({answer.reason})" if answer.reason else said))
    output.say()
    output.print_table(("Time", "State", "Event"), rows)
