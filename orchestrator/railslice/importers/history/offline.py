"""Planning from a history alone, with the planner that the service uses."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from railslice.importers.history.matching import infer_providers, match_known
from railslice.importers.history.reading import History, Record
from railslice.importers.provider_list import read_providers
from railslice.learning.answers import answer_with
from railslice.planning import Planner, Sla
from railslice.providers.setup import declared_terms
from railslice_proto import plans
from railslice_proto.errors import InputError
from railslice_proto.providers import ProviderSpec
from railslice_proto.text import name_key, quoted, suggestion

# No controller is called, so a provider list may leave the addresses out.
_NO_URL = "http://unused.invalid"


def plan_from_history(
    history: History,
    request: plans.PlanRequest,
    provider_file: Path | None,
    preset: str,
    skip_unknown: bool,
) -> plans.Plan:
    """Return what a new service would answer once it had imported `history`."""
    planner = Planner(preset=preset)
    specs: dict[str, ProviderSpec] = {}
    if provider_file:
        specs = read_providers(provider_file, default_url=_NO_URL)
        for id, spec in specs.items():
            terms = declared_terms(spec)
            planner.add_provider(id, spec.domain, **terms)
        records = match_known(history, planner.providers, skip_unknown)
    elif request.availability or request.max_cost is not None:
        raise InputError("a history has no prices or availabilities; give --providers FILE")
    else:
        domains, records = infer_providers(history, skip_unknown)
        for id, domain in domains.items():
            planner.add_provider(id, domain)
    sla = replace(_sla(request, planner), site=_site(request.site, records, specs))
    _learn(planner, records)
    snapshot = planner.snapshot()
    closed = frozenset(id for id, spec in specs.items() if _is_closed(spec, request.site))
    best = snapshot.plan(sla, unavailable=closed)
    answer = answer_with(snapshot, sla, best, request.runners_up, closed)
    accepting = {record.domain for record in records if record.accepted}
    if untried := [each.domain for each in answer.allocations if each.domain not in accepting]:
        note = f"no request was accepted in {', '.join(map(quoted, untried))}"
        history.source.warn(
            f"{note}, so nothing shows what budget would be; predictions are guesses"
        )
    elif answer.hopeless:
        smallest = snapshot.smallest_budget(sla, unavailable=closed)
        answer.suggested_delay_ms = smallest if smallest and smallest > sla.delay_ms else None
    return answer


def _site(wanted: str | None, records: list[Record], specs: dict[str, ProviderSpec]) -> str | None:
    """Return the site as the history spells it, if either file knows it."""
    if wanted is None:
        return None
    declared = (site for spec in specs.values() for site in spec.sites or ())
    heard = {record.site for record in records if record.site}
    (site,) = _as_known("site", [wanted], {*declared, *heard})
    return next((each for each in heard if name_key(each) == name_key(site)), site)


def _is_closed(spec: ProviderSpec, site: str | None) -> bool:
    elsewhere = site and spec.sites and name_key(site) not in map(name_key, spec.sites)
    return spec.draining or bool(elsewhere)


def _learn(planner: Planner, records: list[Record]) -> None:
    planner.observe_many(
        [record.provider for record in records],
        [record.delay_ms for record in records],
        [record.accepted for record in records],
        [record.throughput_mbps or 0.0 for record in records],
        sites=[record.site for record in records],
    )
    planner.learn()


def _sla(request: plans.PlanRequest, planner: Planner) -> Sla:
    terms = request.model_dump(include=set(plans.Sla.model_fields), exclude_none=True)
    terms["domains"] = _as_known("domain", request.domains, planner.providers.values()) or None
    terms["pin"] = _as_known("provider", request.pin, planner.providers)
    terms["exclude"] = _as_known("provider", request.exclude, planner.providers)
    return Sla(**terms)


def _as_known(kind: str, names: Sequence[str] | None, known: Iterable[str]) -> list[str]:
    """The names in a history are matched loosely, so those in the options must be too."""
    exact = set(known)
    by_key = {name_key(name): name for name in sorted(exact)}
    for name in names or ():
        if name_key(name) not in by_key:
            raise InputError(f"unknown {kind} {name!r}{suggestion(name, exact)}")
    return [name if name in exact else by_key[name_key(name)] for name in names or ()]
