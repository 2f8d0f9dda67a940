"""The registered providers: this replica's copy of the store's table, with a gate for each."""

import asyncio
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import aiohttp
from yarl import URL

from railslice import logs
from railslice.errors import InvalidFieldError, NotFoundError, WrongStateError
from railslice.hosts import is_listed
from railslice.metrics import Metrics
from railslice.open_files import Sockets
from railslice.planning.load import Capacity, capacity
from railslice.providers import edits
from railslice.providers.backlog import Backlog
from railslice.providers.dispatch import Limits
from railslice.providers.drivers import base
from railslice.providers.drivers.loading import ONE_SLICE_PER, TRUST_404
from railslice.providers.drivers.unusable import Unusable
from railslice.providers.endpoint import Endpoint
from railslice.providers.gate import Gate
from railslice.providers.setup import declared_terms, set_up
from railslice.providers.turns import Lane
from railslice.settings import Settings
from railslice.sites.coverage import Coverage
from railslice.store.errors import ConflictError
from railslice.store.providers import Edit, ProviderStore, Roster
from railslice_proto import limits
from railslice_proto.credentials import CREDENTIALS, references
from railslice_proto.errors import InputError
from railslice_proto.providers import ProviderSpec

_CONNECTION = ("url", "driver", "options", "ca_pem", *CREDENTIALS)
# A slice reads best in the order in which traffic crosses it.
_DOMAIN_RANK = {"ran": 0, "radio": 0, "access": 0, "transport": 1, "core": 2}


def _natural(name: str) -> list[str | int]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _refuse_references(spec: ProviderSpec) -> None:
    """Whoever could name a variable or a file could have any of them sent to a host of theirs."""
    for name, _ in references(spec):
        cause = "only the provider file of `railslice serve` may name a variable or a file"
        raise InvalidFieldError(name, f"{cause}; give the value itself")


@dataclass(eq=False)
class Provider:
    """A provider at one address, with one set of credentials. Its gate outlasts both."""

    id: str
    spec: ProviderSpec
    # Feedback up to this position in the log is about an earlier holder of the id.
    since: int
    gate: Gate
    backlog: Backlog
    sites: Mapping[str | None, base.Settings]
    endpoint: Endpoint
    audit_error: str | None = None
    audit_now: asyncio.Event = field(default_factory=asyncio.Event)

    def is_reached_as(self, spec: ProviderSpec) -> bool:
        return all(getattr(self.spec, name) == getattr(spec, name) for name in _CONNECTION)

    def settings_for(self, site: str | None) -> base.Settings | None:
        return self.sites.get(site) or self.sites.get(None)

    def declared(self, site: str | None) -> list[str]:
        settings = self.settings_for(site)
        return [] if settings is None else list(self.gate.driver.exclusive(settings))

    def claims(self, site: str | None, declared: list[str] | None = None) -> list[str]:
        """What a reservation at this site cannot share, by its driver and by the options."""
        declared = declared or self.declared(site)
        match self.spec.options.get(ONE_SLICE_PER):
            case "site" if site:
                return [*declared, f"the site {site}"]
            case "site" | "controller":
                return [*declared, "its only place"]
        return declared

    def takes_one(self, site: str | None, any_sites: bool) -> bool:
        """Whether it holds one reservation at a time: at this site, or with None in all."""
        if site or not any_sites:
            return bool(self.claims(site))
        return self.spec.options.get(ONE_SLICE_PER) == "controller" or bool(self.declared(None))


class Registry:
    def __init__(
        self,
        store: ProviderStore,
        settings: Settings,
        session: aiohttp.ClientSession,
        metrics: Metrics,
        on_change: Callable[[], None],
    ) -> None:
        self._on_change = on_change
        self._store = store
        self._settings = settings
        self._session = session
        self._metrics = metrics
        self._sockets = Sockets()
        self._lock = asyncio.Lock()
        self.revision = -1
        self.providers: dict[str, Provider] = {}
        self.domains: dict[str, frozenset[str]] = {}
        self.draining: frozenset[str] = frozenset()
        self.all_interconnect = True
        # Those whose reservations have anything that they cannot share.
        self.exclusive: list[Provider] = []
        # By site, or under None in all: the slices and the throughput that providers declare.
        self.capacities: dict[str | None, dict[str, Capacity]] = {}
        # The providers that list each site, and those that list any.
        self.sites: dict[str, frozenset[str]] = {}
        self._local: frozenset[str] = frozenset()
        self._coverage: Coverage | None = None
        # Also those on probation whose one ask is in flight.
        self.down: frozenset[str] = frozenset()

    def get(self, provider_id: str) -> Provider:
        if provider_id not in self.providers:
            raise NotFoundError(f"there is no provider {provider_id!r}")
        return self.providers[provider_id]

    def roster(self) -> Roster:
        specs = {id: provider.spec for id, provider in self.providers.items()}
        return Roster(self.revision, specs, {id: each.since for id, each in self.providers.items()})

    def in_order(self) -> list[Provider]:
        ids = (id for members in self.domains.values() for id in sorted(members, key=_natural))
        return [self.providers[id] for id in ids]

    def not_serving(self, site: str | None) -> frozenset[str]:
        return self._local.difference(self.sites.get(site or "", ()))

    def limits_at(self, site: str | None, sole: Callable[[str], bool]) -> Mapping[str, Capacity]:
        """The declared capacities. What cannot be shared counts as one slice, where `sole` says."""
        declared = self.capacities.get(site, {})
        single = [
            x.id for x in self.exclusive if x.takes_one(site, bool(self.sites)) and sole(x.id)
        ]
        return declared | {id: (1, declared.get(id, (1, math.inf))[1]) for id in single}

    def coverage(self) -> Coverage:
        self._coverage = self._coverage or Coverage(self.roster().specs)
        return self._coverage

    def _health_changed(self) -> None:
        providers = self.providers.values()
        self.down = frozenset(each.id for each in providers if each.gate.health.avoided)
        self._on_change()

    def take_place(self, provider: Provider, lane: Lane) -> Callable[[], None]:
        """Let other plans know of an ask. Call the result once, when it has its answer."""
        health = provider.gate.health
        provider.backlog.attempts[lane] += 1
        if not health.suspect:
            return partial(provider.backlog.done, lane)

        def end_trial() -> None:
            provider.backlog.done(lane)
            health.trials -= 1
            self._health_changed()

        health.trials += 1
        self._health_changed()
        return end_trial

    async def reach(self, revision: int) -> None:
        """Reload, unless `revision` is already here."""
        if self.revision < revision:
            async with self._lock:
                if self.revision < revision:
                    self._adopt(await self._store.load())

    async def put(self, provider_id: str, spec: ProviderSpec) -> None:
        _refuse_references(spec)
        self._check(provider_id, spec).check_secrets()
        await self._edit({provider_id: spec}, {provider_id: partial(edits.replaced, spec)})

    async def patch(self, provider_id: str, fields: Mapping[str, Any]) -> None:
        """Change these fields alone, whatever another replica has just done to the rest."""
        old = self.get(provider_id).spec
        given = ProviderSpec(domain=old.domain, url=old.url).model_copy(update=fields)
        _refuse_references(given)
        # Only what is given: a secret that has gone missing must not stand in the way of a drain.
        self._endpoint(given).check_secrets()
        spec = edits.changed(old, fields)
        self._check(provider_id, spec)
        edit = partial(edits.patched, provider_id, fields)
        await self._edit({provider_id: spec}, {provider_id: edit})

    async def put_listed(self, specs: Mapping[str, ProviderSpec]) -> None:
        """Register a provider file's entries: all of them, or none."""
        known = {id: each.spec.model_dump() for id, each in self.providers.items()}
        new = {id: spec for id, spec in specs.items() if known.get(id) != spec.model_dump()}
        for id, spec in specs.items():
            try:
                (self._check(id, spec) if id in new else self.get(id).endpoint).check_secrets()
            except InvalidFieldError as error:
                raise InputError(f"the provider {id}: {error}") from None
        if new:
            await self._edit(new, {id: partial(edits.listed, id, new[id]) for id in new})

    def _check(self, id: str, spec: ProviderSpec) -> Endpoint:
        allowed_hosts = self._settings.provider_hosts
        urls = {"url": spec.url}
        if spec.oauth2:
            urls["oauth2.token_url"] = spec.oauth2.token_url
        for name, url in urls.items():
            try:
                URL(url)
            except ValueError as error:
                raise InvalidFieldError(name, str(error)) from None
            if allowed_hosts and not is_listed(url, allowed_hosts):
                raise InvalidFieldError(name, f"the host of {id} is not among --provider-hosts")
        endpoint = self._endpoint(spec)
        self._connect(spec, endpoint)
        return endpoint

    async def _edit(self, specs: Mapping[str, ProviderSpec], changes: Mapping[str, Edit]) -> None:
        """`specs` are what the `changes` are expected to give."""
        async with self._lock:
            known = self.roster()
            merged = known.specs | dict(specs)
            if len({spec.domain for spec in merged.values()}) > limits.MAX_DOMAINS:
                raise InvalidFieldError("domain", f"there can be at most {limits.MAX_DOMAINS}")
            if len(merged) > limits.MAX_PROVIDERS:
                raise WrongStateError(f"there can be at most {limits.MAX_PROVIDERS} providers")
            try:
                revision, stored, since = await self._store.put(changes)
            except ConflictError as error:
                raise WrongStateError(str(error)) from None
            await self._changed(Roster(revision, known.specs | stored, known.since | since))

    async def remove(self, provider_id: str) -> None:
        async with self._lock:
            self.get(provider_id)
            try:
                revision = await self._store.remove(provider_id)
            except ConflictError:
                raise WrongStateError(
                    f"{provider_id} holds slices: drain it, then change or delete them"
                ) from None
            _, specs, since = self.roster()
            del specs[provider_id], since[provider_id]
            await self._changed(Roster(revision, specs, since))

    async def _changed(self, roster: Roster) -> None:
        missed_none = roster.revision == self.revision + 1
        self._adopt(roster if missed_none else await self._store.load())

    def _adopt(self, roster: Roster) -> None:
        revision, specs, since = roster
        providers = {}
        members: dict[str, list[str]] = {}
        for id, spec in specs.items():
            providers[id] = self._provider(id, spec, since[id])
            members.setdefault(spec.domain, []).append(id)
        order = sorted(members, key=lambda domain: (_DOMAIN_RANK.get(domain, 3), _natural(domain)))
        for id, earlier in self.providers.items():
            if id not in providers or providers[id].backlog is not earlier.backlog:
                earlier.backlog.close()
        self.revision = revision
        self.providers = providers
        self.domains = {domain: frozenset(members[domain]) for domain in order}
        self.draining = frozenset(id for id, spec in specs.items() if spec.draining)
        self._local = frozenset(id for id, spec in specs.items() if spec.sites)
        serving: dict[str, list[str]] = {}
        for id in self._local:
            for site in specs[id].sites:
                serving.setdefault(site, []).append(id)
        self.sites = {site: frozenset(serving[site]) for site in sorted(serving, key=_natural)}
        self._coverage = None
        self.exclusive = [x for x in providers.values() if any(map(x.claims, x.sites))]
        self.capacities = {}
        for id, spec in specs.items():
            terms = declared_terms(spec)
            for place, given in [(None, terms), *terms["sites"].items()]:
                if min(capacity(given)) < math.inf:
                    self.capacities.setdefault(place, {})[id] = capacity(given)
        self.all_interconnect = not any(spec.no_interconnect for spec in specs.values())
        self._health_changed()

    def _provider(self, id: str, spec: ProviderSpec, since: int) -> Provider:
        provider = self.providers.get(id)
        if provider and provider.since == since and provider.spec == spec:
            return provider
        endpoint = self._endpoint(spec)
        driver, sites = self._connect_stored(id, spec, endpoint)
        if provider is None or provider.since != since:
            gate = Gate(
                id, driver, self._limits(spec), self._sockets, self._metrics, self._health_changed
            )
            return Provider(id, spec, since, gate, Backlog(gate), sites, endpoint)
        if provider.spec.audit_interval_s != spec.audit_interval_s:
            provider.audit_now.set()
        provider.gate.dispatcher.set_limits(self._limits(spec))
        if provider.is_reached_as(spec):
            provider.spec, provider.sites = spec, sites
            provider.endpoint.call_timeout_s = endpoint.call_timeout_s
            return provider
        provider.gate.reconnect(driver, moved=provider.spec.url != spec.url)
        return Provider(id, spec, since, provider.gate, provider.backlog, sites, endpoint)

    def _endpoint(self, spec: ProviderSpec) -> Endpoint:
        return Endpoint(self._session, spec, self._limits(spec).call_timeout_s)

    def _connect(
        self, spec: ProviderSpec, endpoint: Endpoint
    ) -> tuple[base.Driver, dict[str | None, base.Settings]]:
        kind, options, sites = set_up(spec)
        driver = kind(endpoint, options)
        trusted = spec.options.get(TRUST_404)
        endpoint.absence.is_own_error = (lambda _: True) if trusted else driver.is_own_error
        return driver, sites

    def _connect_stored(
        self, id: str, spec: ProviderSpec, endpoint: Endpoint
    ) -> tuple[base.Driver, dict[str | None, base.Settings]]:
        """A driver that this replica lacks must not keep it from serving the other providers."""
        try:
            return self._connect(spec, endpoint)
        except InvalidFieldError as error:
            logs.error("provider cannot be used", provider=id, cause=str(error))
            return Unusable(str(error)), {}

    def _limits(self, spec: ProviderSpec) -> Limits:
        return Limits(
            spec.call_timeout_s or self._settings.call_timeout,
            spec.provision_timeout_s or self._settings.provision_timeout,
            spec.audit_interval_s or self._settings.audit_interval,
            spec.max_concurrent,
            spec.max_rate,
        )
