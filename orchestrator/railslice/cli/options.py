"""Arguments and options that several commands share, and how their values are read."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from railslice.cli import output
from railslice_proto.errors import InputError

DEFAULT_URL = "http://127.0.0.1:8000"

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


class Objectives(StrEnum):
    LIKELIEST = "likeliest"
    CHEAPEST = "cheapest"


def _number(text: str, units: str | Mapping[str, float], example: str) -> float:
    from railslice_files import quantities

    known = getattr(quantities, units) if isinstance(units, str) else units
    try:
        return quantities.parse_number(text, known)
    except ValueError as cause:
        raise typer.BadParameter(f"{text!r} {cause} (for example: {example})") from None


def budget(text: str) -> float:
    return _number(text, "MILLISECONDS", "20, 20ms or 0.5s")


def rate(text: str) -> float:
    return _number(text, "MEGABITS", "100, 100Mbps or 1Gbps")


def duration(text: str) -> float:
    from railslice.importers.provider_list.call_limits import SECONDS

    if (seconds := _number(text, SECONDS, "30, 30s or 10min")) < 0:
        raise typer.BadParameter(f"{text!r} is negative")
    return seconds


def frequency(text: str) -> float:
    from railslice.importers.provider_list.call_limits import PER_SECOND

    return _number(text, PER_SECOND, "10, 10/s or 600/min")


def percent(text: str) -> float:
    value = _number(text, "PERCENT", "99.9 or 99.9%")
    if 0 < value <= 1 and "%" not in text:
        output.remark(f"--availability is in percent, so this is {output.number(value)} %")
    return value


def amount(text: str) -> float:
    return _number(text, "MONEY", "12.5")


def probability(text: str) -> float:
    value = _number(text, "PERCENT", "0.9 or 90%")
    value = round(value / 100, 15) if text.strip().endswith("%") else value
    if not 0 < value <= 1:
        raise typer.BadParameter(f"{text!r} is not a probability (for example: 0.9 or 90%)")
    return value


def moment(text: str) -> datetime:
    try:
        if ahead := re.fullmatch(r"\+(\d+(?:\.\d+)?) ?(s|m|min|h|d)", text):
            return datetime.now(UTC) + timedelta(seconds=float(ahead[1]) * _SECONDS[ahead[2]])
        return datetime.fromisoformat(text).astimezone(UTC)
    except (ValueError, OverflowError):
        examples = "2027-01-10T08:00Z, '2027-01-10 09:00' in local time, or +2h"
        raise typer.BadParameter(f"{text!r} is not a time (for example: {examples})") from None


def parsed(flag: str, parser: Callable[[str], object], help: str) -> Any:
    return typer.Option(flag, parser=parser, metavar=parser.__name__.upper(), help=help)


def names_option(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="NAMES", help=f"{help} Repeat it, or use commas.")


def names(given: list[str] | None) -> list[str] | None:
    if given is None:
        return None
    return list(dict.fromkeys(name for text in given for name in text.replace(",", " ").split()))


def given(**values: object) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


Url = Annotated[str, typer.Option("--url", envvar="RAILSLICE_URL", help="The orchestrator.")]
Token = Annotated[str | None, typer.Option("--token", envvar="RAILSLICE_TOKEN", help="Its token.")]
CaFile = Annotated[
    Path | None,
    typer.Option("--ca-file", envvar="RAILSLICE_CA_FILE", help="Certificates to trust for https."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]

BUDGET_HELP = "The end-to-end delay budget: 20, 20ms or 0.5s."
Budget = Annotated[float, typer.Argument(parser=budget, metavar="BUDGET", help=BUDGET_HELP)]
Domains = Annotated[list[str] | None, names_option("--domains", "Span only these domains.")]
Site = Annotated[str | None, typer.Option("--site", help="Where the slice is wanted.")]
Throughput = Annotated[float | None, parsed("--throughput", rate, "Such as 100 (Mbps) or 1Gbps.")]
Availability = Annotated[float | None, parsed("--availability", percent, "End to end, at least.")]
MaxCost = Annotated[float | None, parsed("--max-cost", amount, "The most that the prices sum to.")]
MinAcceptance = Annotated[
    float | None, parsed("--min-acceptance", probability, "Take the cheapest plan this likely.")
]
Objective = Annotated[
    Objectives | None, typer.Option(help="cheapest risks a refusal for a lower price.")
]
Pin = Annotated[list[str] | None, names_option("--pin", "Their domains use only these providers.")]
Exclude = Annotated[list[str] | None, names_option("--exclude", "Providers not to use.")]


def clear(changes: dict[str, Any], terms: Iterable[str], fields: Mapping[str, str]) -> None:
    """Set each term's field to None. `fields` has those that are not named like their option."""
    for term in terms:
        if changes.setdefault(fields.get(term, term.replace("-", "_")), None) is not None:
            raise InputError(f"--{term} and --clear {term} contradict each other")


def sla_terms(
    domains: list[str] | None,
    site: str | None,
    throughput: float | None,
    availability: float | None,
    max_cost: float | None,
    min_acceptance: float | None,
    pin: list[str] | None,
    exclude: list[str] | None,
    objective: Objectives | None,
) -> dict[str, Any]:
    return given(
        domains=names(domains),
        site=site,
        throughput_mbps=throughput,
        availability=availability,
        max_cost=max_cost,
        min_acceptance=min_acceptance,
        objective=objective and objective.value,
        pin=names(pin),
        exclude=names(exclude),
    )
