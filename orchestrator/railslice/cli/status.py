"""`railslice status`."""

from itertools import islice
from typing import TYPE_CHECKING

from railslice.cli import options, output
from railslice.cli.connection import connect
from railslice.cli.provider_condition import troubles_of
from railslice_proto.errors import InputError

if TYPE_CHECKING:
    from railslice.client import Client
    from railslice_proto.insight import Stats
    from railslice_proto.providers import Provider
    from railslice_proto.slices import Slice

_MOST_SLICES, _MOST_READ = 10, 5000
_LIVE_STATES = ("degraded", "reserving", "scheduled", "releasing")


def status(
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    json: options.Json = False,
) -> None:
    """Say what is wrong, and whom it hits."""
    with connect(url, token, ca_file, json) as client:
        unready = _unready(client)
        stats, providers = _stats(client), client.list_providers()
        degraded = list(islice(client.list_slices(state="degraded"), _MOST_SLICES + 1))
        at_risk = list(islice(client.list_slices(at_risk=True), _MOST_SLICES + 1))
        unserved = list(islice(client.list_slices(unserved=True), _MOST_SLICES + 1))
        unfinished = (
            x for state in ("reserving", "releasing") for x in client.list_slices(state=state)
        )
        failing = (each for each in islice(unfinished, _MOST_READ) if each.setback)
        set_back = list(islice(failing, _MOST_SLICES + 1))
    hit = list({each.id: each for each in unserved + degraded + at_risk + set_back}.values())
    troubled = [each for each in providers if troubles_of(each)]
    troubled.sort(key=lambda each: each.health != "down")
    stopped_at = stats and stats.recovery_since
    is_well = not (troubled or hit or stopped_at or unready)
    if json:
        output.print_json(
            {
                "ok": is_well,
                "unready": unready,
                "stats": stats and stats.model_dump(mode="json", exclude={"intervals"}),
                "providers": [each.model_dump(mode="json") for each in troubled],
                "slices": [each.model_dump(mode="json") for each in hit[:_MOST_SLICES]],
            }
        )
        return
    if unready:
        output.say(f"No order can be taken, because {unready}")
        output.say()
    if stopped_at:
        output.say(
            f"Automatic work stopped at {output.local_time(stopped_at)}: this database was "
            "restored, or is a copy. Run `railslice recover`."
        )
        output.say()
    facts = {"Method": stats and _method(stats), "Providers": _provider_counts(providers)}
    output.print_facts({**facts, **(_counts(stats) if stats else {})})
    if troubled:
        output.say()
        rows = ((x.id, str(x.reservations), "; ".join(troubles_of(x))) for x in troubled)
        output.print_table(("Provider", "Holds", "Trouble"), rows)
    if hit:
        _print_hit(hit)
    if is_well:
        output.say()
        output.say("Nothing is wrong.")


def _unready(client: "Client") -> str | None:
    from railslice.client import ServiceError, ServiceUnreachableError

    try:
        client._http.send("GET", "../readyz")
    except ServiceError as error:
        return str(error) if error.problem.status == 503 else None
    except (ServiceUnreachableError, InputError):
        # A proxy may pass on only /v1. If the service is away, the next call says so.
        pass
    return None


def _stats(client: "Client") -> "Stats | None":
    """A client's token may not see the totals, but it sees its own slices."""
    from railslice.client import ServiceError

    try:
        return client.get_stats()
    except ServiceError as error:
        if error.problem.status != 403:
            raise
        return None


def _method(stats: "Stats") -> str | None:
    attempts = output.counted(stats.max_attempts or 0, "attempt")
    aim = ", the cheapest plan" * (stats.objective == "cheapest")
    return stats.method and f"{stats.method} (preset {stats.preset}, {attempts} a request{aim})"


def _tally(first: str, amounts: dict[str, int]) -> str:
    return ", ".join([first, *(f"{n:,} {word}" for word, n in amounts.items() if n)])


def _provider_counts(providers: list["Provider"]) -> str:
    if not providers:
        return "none; `railslice providers add` registers some"
    down = sum(each.health == "down" for each in providers)
    others = {
        "down": down,
        "draining": sum(each.draining for each in providers),
        "with calls queued": sum(bool(each.calls and each.calls.queued) for each in providers),
    }
    return _tally(f"{len(providers) - down:,} of {len(providers):,} up", others)


def _counts(stats: "Stats") -> dict[str, str | int]:
    states = {state: stats.slices.get(state, 0) for state in _LIVE_STATES}
    requests = sum(interval.requests for interval in stats.intervals)
    admitted = sum(interval.admitted for interval in stats.intervals)
    learnt = output.counted(stats.observations - stats.learning_lag, "outcome")
    return {
        "Slices": _tally(f"{stats.slices.get('active', 0):,} active", states),
        "At risk": stats.at_risk and output.counted(stats.at_risk, "slice"),
        "Unserved": stats.unserved
        and f"{output.counted(stats.unserved, 'booking')} past the start",
        "Admitted": requests and f"{admitted:,} of {output.counted(requests, 'recent request')}",
        "Learnt": _tally(learnt, {"waiting": stats.learning_lag}),
    }


def _print_hit(slices: list["Slice"]) -> None:
    def row(each: "Slice") -> tuple[str, ...]:
        risk = each.at_risk if each.state != "degraded" else None
        trouble = (
            f"at risk: {risk.reason}" if risk else f"{each.state}: {each.setback or each.reason}"
        )
        return each.id, each.name or "-", each.client or "-", trouble

    output.say()
    output.print_table(("Slice", "Name", "Client", "Trouble"), map(row, slices[:_MOST_SLICES]))
    if slices[_MOST_SLICES:]:
        output.say("`railslice slices list` has the rest, with --at-risk or --state degraded.")
