"""The registered providers: this replica's copy of the store's table, with their health."""

import asyncio
import re
import ssl
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager

from yarl import URL

from railslice.errors import InvalidFieldError, NotFoundError, WrongStateError
from railslice.hosts import is_listed
from railslice.providers.health import Health
from railslice.store.errors import ConflictError
from railslice.store.providers import ProviderStore, Roster
from railslice_proto import limits
from railslice_proto.providers import ProviderSpec

# A slice reads best in the order in which traffic crosses it.
_DOMAIN_RANK = {"ran": 0, "radio": 0, "access": 0, "transport": 1, "core": 2}


def _natural(name: str) -> list[str | int]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _trust(ca_pem: str | None) -> ssl.SSLContext | bool:
    if not ca_pem:
        return True
    try:
        return ssl.create_default_context(cadata=ca_pem)
    except (ssl.SSLError, ValueError, TypeError):
        raise InvalidFieldError("ca_pem", "is not a PEM certificate") from None


class Provider:
    """A provider at one address, with one set of credentials."""

    def __init__(self, id: str, spec: ProviderSpec, since: int) -> None:
        self.id = id
        self.spec = spec
        # Feedback up to this position in the log is about an earlier holder of the id.
        self.since = since
        self.health = Health()
        self.audit_error: str | None = None
        # Where it was until a moment ago, which may still hold reservations.
        self.former: Provider | None = None
        self.registered_at = time.monotonic()
        self.base_url = str(URL(spec.url)).rstrip("/")
        self.trust = _trust(spec.ca_pem)
        self.headers = {"Authorization": f"Bearer {spec.token}"} if spec.token else {}

    def is_reached_as(self, spec: ProviderSpec) -> bool:
        old = self.spec
        return (old.url, old.token, old.ca_pem) == (spec.url, spec.token, spec.ca_pem)


class Registry:
    def __init__(self, store: ProviderStore, allowed_hosts: Collection[str]) -> None:
        self._store = store
        self._allowed_hosts = allowed_hosts
        self._lock = asyncio.Lock()
        self.revision = -1
        self.providers: dict[str, Provider] = {}
        self.domains: dict[str, frozenset[str]] = {}
        self.draining: frozenset[str] = frozenset()
        self.all_interconnect = True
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

    def health_changed(self) -> None:
        self.down = frozenset(id for id, each in self.providers.items() if each.health.avoided)

    @contextmanager
    def asking(self, provider_ids: Iterable[str]) -> Iterator[None]:
        """Hold from a plan until its answers, so that other plans avoid those on probation."""
        known = filter(None, map(self.providers.get, provider_ids))
        suspects = [provider.health for provider in known if provider.health.suspect]
        self._count_trials(suspects, 1)
        try:
            yield
        finally:
            self._count_trials(suspects, -1)

    def _count_trials(self, suspects: list[Health], change: int) -> None:
        for health in suspects:
            health.trials += change
        if suspects:
            self.health_changed()

    async def reach(self, revision: int) -> None:
        """Reload, unless `revision` is already here."""
        if self.revision < revision:
            async with self._lock:
                if self.revision < revision:
                    self._adopt(await self._store.load())

    async def put(self, specs: Mapping[str, ProviderSpec]) -> None:
        """Register or replace all of `specs`, or none."""
        for id, spec in specs.items():
            try:
                URL(spec.url)
            except ValueError as error:
                raise InvalidFieldError("url", str(error)) from None
            if self._allowed_hosts and not is_listed(spec.url, self._allowed_hosts):
                raise InvalidFieldError("url", f"the host of {id} is not among --provider-hosts")
            _trust(spec.ca_pem)
        async with self._lock:
            known = self.roster()
            merged = known.specs | dict(specs)
            if len({spec.domain for spec in merged.values()}) > limits.MAX_DOMAINS:
                raise InvalidFieldError("domain", f"there can be at most {limits.MAX_DOMAINS}")
            if len(merged) > limits.MAX_PROVIDERS:
                raise WrongStateError(f"there can be at most {limits.MAX_PROVIDERS} providers")
            try:
                stored = await self._store.put(specs)
            except ConflictError as error:
                raise WrongStateError(str(error)) from None
            await self._changed(Roster(stored.revision, merged, known.since | stored.since))

    async def set_draining(self, provider_id: str, draining: bool) -> None:
        spec = self.get(provider_id).spec
        await self.put({provider_id: spec.model_copy(update={"draining": draining})})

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
            provider = self.providers.get(id)
            if provider is None or provider.since != since[id]:
                provider = Provider(id, spec, since[id])
            elif not provider.is_reached_as(spec):
                earlier, provider = provider, Provider(id, spec, since[id])
                provider.former = earlier.former if earlier.spec.url == spec.url else earlier
            provider.spec = spec
            providers[id] = provider
            members.setdefault(spec.domain, []).append(id)
        order = sorted(members, key=lambda domain: (_DOMAIN_RANK.get(domain, 3), _natural(domain)))
        self.revision = revision
        self.providers = providers
        self.domains = {domain: frozenset(members[domain]) for domain in order}
        self.draining = frozenset(id for id, spec in specs.items() if spec.draining)
        self.all_interconnect = not any(spec.no_interconnect for spec in specs.values())
        self.health_changed()
