"""Showing how a provider is doing, as opposed to how it is set up."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from railslice.cli import output
from railslice.cli.slice_output import print_slices

if TYPE_CHECKING:
    from railslice_proto.evacuations import Progress
    from railslice_proto.providers import Calls, Delivery, Occupancy, Provider, Training
    from railslice_proto.slices import Slice

_MOST_SLICES = 10


def print_condition(each: "Provider", slices: Iterator["Slice"]) -> None:
    evacuation, stream = each.evacuation, each.stream
    output.say()
    output.print_facts(
        {
            "Down since": each.down_since and output.local_time(each.down_since),
            "Last error": each.last_error,
            "Holds": output.counted(each.reservations, "reservation"),
            "Full": _fullness(each.occupancy),
            **(_training(each.training) if each.training else {}),
            "Calls": each.calls and _calls(each.calls),
            "Delay": _delivery(each.delivery) if each.delivery else "not measured",
            "Feedback stream": stream
            and ": ".join(filter(None, (stream.state, stream.last_error))),
            "Evacuation": evacuation and f"{evacuation.state}: {progress_of(evacuation)}",
            "Possible leaks": each.possible_leaks,
        }
    )
    if newest := list(islice(slices, _MOST_SLICES + 1)):
        output.say()
        print_slices(newest[:_MOST_SLICES])
        if newest[_MOST_SLICES:]:
            output.say(f"`railslice slices list --provider {each.id}` lists the rest.")


def troubles_of(each: "Provider") -> list[str]:
    """What an operator should know about it, worst first."""
    evacuation, delivery, found = each.evacuation, each.delivery, []
    if each.health == "down":
        since = f" since {output.local_time(each.down_since)}" if each.down_since else ""
        found.append(f"down{since}: {each.last_error}")
    elif each.last_error:
        found.append(f"failing: {each.last_error}")
    elif each.stream and each.stream.state == "failing":
        found.append(f"its feedback stream is failing: {each.stream.last_error}")
    if delivery and delivery.overrun:
        found.append(_delivery(delivery))
    if each.possible_leaks:
        found.append(output.counted(each.possible_leaks, "possible leak"))
    if evacuation and evacuation.state == "running":
        found.append(f"being evacuated: {progress_of(evacuation)}")
    elif evacuation and each.draining and each.reservations and evacuation.moved < evacuation.total:
        found.append(f"evacuation {evacuation.state}: {progress_of(evacuation)}")
    return found


def progress_of(evacuation: "Progress") -> str:
    stuck = evacuation.total - evacuation.moved - evacuation.remaining
    moved = f"{evacuation.moved:,} of {output.counted(evacuation.total, 'slice')} moved"
    return f"{moved}, {stuck:,} could not" if stuck else moved


def _fullness(occupancy: "Occupancy | None") -> str:
    if occupancy is None or occupancy.fill is None:
        return "no known limit"
    if occupancy.learnt:
        return f"about {100 * occupancy.fill:.0f} % of its learnt capacity"
    return f"{100 * occupancy.fill:.0f} % of its declared capacity"


def _training(training: "Training") -> dict[str, str]:
    newest = f"the newest of {output.counted(training.answers, 'answer')}"
    held = f"{training.buffered:,} of {training.buffer_size:,}"
    return {
        "Buffer": f"{held}: {newest}, {training.buffered_accepts:,} accepted",
        "OGD updates": f"{training.updates:,}, with {training.iterations:,} AdamW iterations",
    }


def _calls(calls: "Calls") -> str:
    pause = f", paused for {math.ceil(calls.paused_s)} s" if calls.paused_s else ""
    return f"{calls.in_flight:,} in flight, {calls.queued:,} queued{pause}"


def _delivery(delivery: "Delivery") -> str:
    promised, delivered = output.delay(delivery.promised_ms), output.delay(delivery.delivered_ms)
    overrun = f"{delivery.overrun:,} of {delivery.measured:,} measured are overrun"
    return f"{promised} promised, {delivered} delivered on average; {overrun}"
