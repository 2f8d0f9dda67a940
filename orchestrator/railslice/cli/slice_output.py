"""Showing slices: as a list, one in full, and what happened to it."""

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from railslice.cli import output

if TYPE_CHECKING:
    from railslice_proto.slices import HeldAllocation, Slice


def print_slices(slices: list["Slice"]) -> None:
    headings = "Id", "State", "Budget", "Site", "Providers", "Created", "Name"
    output.print_table(headings, map(_summary, slices), optional=("Site",))


def _summary(each: "Slice") -> tuple[str, ...]:
    held = [allocation.provider for allocation in each.allocations]
    providers = ",".join(held + [f"{pending.provider}(pending)" for pending in each.pending])
    providers = providers or ",".join(f"{id}(booked)" for id in each.pencilled.values()) or "-"
    budget, created = f"{output.number(each.delay_ms)} ms", output.local_time(each.created_at)
    return each.id, _state(each), budget, each.site or "-", providers, created, each.name or ""


def _state(each: "Slice") -> str:
    return (
        each.state + (",changing" if each.changing else "") + (",at-risk" if each.at_risk else "")
    )


def awaited(each: "Slice") -> str:
    """What the slice is waiting for, in one line."""
    waits = (f"{pending.provider} ({pending.reason})" for pending in each.pending)
    return f"waiting for {', '.join(waits)}" if each.pending else each.reason


def print_slice(each: "Slice", json: bool) -> None:
    if json:
        output.print_json(each.model_dump(mode="json"))
        return
    facts = {
        "Id": each.id,
        "Name": each.name,
        "State": f"{_state(each)} ({each.reason})",
        "At risk": each.at_risk and f"since {_time(each.at_risk.since)}: {each.at_risk.reason}",
        "Budget": f"{output.number(each.delay_ms)} ms",
        "Site": each.site,
        "Throughput": each.throughput_mbps and output.throughput(each.throughput_mbps),
        "Availability": each.availability and f"{output.number(each.availability)} %",
        "Max cost": None if each.max_cost is None else output.number(each.max_cost),
        "Min acceptance": each.min_acceptance and output.share(each.min_acceptance),
        "Objective": each.objective == "cheapest" and each.objective,
        "Pinned": ", ".join(each.pin or ()),
        "Excluded": ", ".join(each.exclude or ()),
        "Spared": "; ".join(f"{spared.provider}: {spared.reason}" for spared in each.spared),
        "Not enforced": ", ".join(each.not_enforced),
        "Start": each.start_time and output.local_time(each.start_time),
        "End": each.end_time and output.local_time(each.end_time),
        "Pencilled in at": ", ".join(each.pencilled.values()),
        "Chance to start": each.state == "scheduled" and output.share(each.predicted_acceptance),
        "Attempts": f"{each.attempts} of {each.max_attempts}",
    }
    output.print_facts(facts)
    if each.allocations:
        output.say()
        output.print_allocations(each.allocations, **_details(each.allocations))
    if each.pending:
        output.say()
        output.say("Pending:")
        output.print_allocations(
            each.pending,
            **_details(each.pending),
            Since=[_time(pending.since) for pending in each.pending],
            Deadline=[_time(pending.deadline) for pending in each.pending],
            Reason=[pending.reason for pending in each.pending],
        )


def _details(allocations: Sequence["HeldAllocation"]) -> dict[str, list[str]]:
    """Further columns, each unless it would say nothing."""
    columns = {}
    if any(each.throughput_mbps for each in allocations):
        columns["Throughput"] = [output.throughput(each.throughput_mbps) for each in allocations]
    if any(each.driver not in (None, "native") for each in allocations):
        columns["Interface"] = [each.driver or "-" for each in allocations]
    return columns


def _time(time: datetime | None) -> str:
    return output.local_time(time) if time else "-"


def print_history(each: "Slice") -> None:
    rows = []
    for event in each.history:
        rows.append((output.local_time(event.at), str(event.state), event.reason))
        for answer in event.attempt.answers if event.attempt else ():
            said = f"  {answer.provider} at {output.delay(answer.delay_ms)}: {answer.outcome}"
            rows.append(("", "", f"{said} ({answer.reason})" if answer.reason else said))
    output.say()
    output.print_table(("Time", "State", "Event"), rows)
