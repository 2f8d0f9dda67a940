"""`railslice plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from railslice.cli import history_options, options, output
from railslice.cli.connection import EXIT_NO_PLAN, connect
from railslice.cli.serve import Preset
from railslice_proto.commands import CommandError
from railslice_proto.errors import InputError

if TYPE_CHECKING:
    from railslice_proto.plans import Candidate, Plan


def plan(
    budget: options.Budget,
    domains: options.Domains = None,
    site: options.Site = None,
    throughput: options.Throughput = None,
    availability: options.Availability = None,
    max_cost: options.MaxCost = None,
    min_acceptance: options.MinAcceptance = None,
    objective: options.Objective = None,
    pin: options.Pin = None,
    exclude: options.Exclude = None,
    runners_up: Annotated[int, typer.Option(help="Add this many next-best plans.")] = 0,
    history: Annotated[
        Path | None, typer.Option(help="Plan from this file of past requests, with no server.")
    ] = None,
    providers: Annotated[
        Path | None, typer.Option(help="For --history: domains, prices and availabilities.")
    ] = None,
    preset: Annotated[Preset | None, typer.Option(help="For --history: the method.")] = None,
    columns: history_options.Columns = None,
    sheet: history_options.Sheet = None,
    encoding: history_options.Encoding = None,
    decimal: history_options.Decimal = None,
    date_order: history_options.DateOrder = None,
    delay_unit: history_options.DelayUnit = None,
    last: history_options.Last = None,
    skip_unknown: history_options.SkipUnknown = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Show the best plan for a budget. Nothing is reserved."""
    sla = options.sla_terms(
        domains, site, throughput, availability, max_cost, min_acceptance, pin, exclude, objective
    )
    file_options = columns, sheet, encoding, decimal, date_order, delay_unit, last
    if history is None:
        if providers or preset or skip_unknown or any(file_options):
            raise InputError("--providers, --preset and the options about a file need --history")
        with connect(url, token, ca_file, json) as client, output.progress("Planning"):
            answer = client.plan(budget, runners_up=runners_up, **sla)
    else:
        with output.progress(f"Reading {history}") as relabel:
            from railslice.client.terms import checked
            from railslice.importers.history.reading import read_history
            from railslice_proto.plans import PlanRequest

            request = checked(PlanRequest, {"delay_ms": budget, "runners_up": runners_up, **sla})
            past = read_history(history, history_options.hints(*file_options))
            relabel(f"Learning from {len(past.records):,} rows")
            from railslice.importers.history.offline import plan_from_history
            from railslice.planning import InfeasibleError

            method = (preset or Preset.DEFAULT).value
            try:
                answer = plan_from_history(past, request, providers, method, skip_unknown)
            except InfeasibleError as error:
                raise CommandError(str(error), EXIT_NO_PLAN) from None
    if json:
        output.print_json(answer.model_dump(mode="json"))
    else:
        _print_plan(answer)


def _print_plan(answer: "Plan") -> None:
    output.print_allocations(answer.allocations)
    output.say()
    verdict = f"Predicted acceptance {output.share(answer.predicted_acceptance)}"
    if answer.cost:
        verdict += f", cost {output.number(answer.cost)}"
    if answer.availability < 100:
        verdict += f", availability {output.number(answer.availability)} %"
    output.say(f"{verdict}.")
    for spared in answer.spared:
        output.say(f"{spared.provider} is spared: {spared.reason}.")
    for warning in answer.warnings:
        output.say(warning)
    if answer.hopeless and not answer.down:
        output.say("This budget is very unlikely to be accepted.")
    if answer.suggested_delay_ms:
        output.say(f"A budget of {output.delay(answer.suggested_delay_ms)} is likely to succeed.")
    if answer.runners_up:
        output.say()
        output.print_table(("Acceptance", "Cost", "Runner-up"), map(_summary, answer.runners_up))
    if answer.runners_up_note:
        output.say(answer.runners_up_note)


def _summary(other: "Candidate") -> tuple[str, ...]:
    split = ", ".join(f"{a.provider} {output.delay(a.delay_ms)}" for a in other.allocations)
    return output.share(other.predicted_acceptance), output.number(other.cost), split
