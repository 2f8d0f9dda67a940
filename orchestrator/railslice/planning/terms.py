"""What providers declare, and which of them an SLA's terms allow.

Prices add up along a slice. So do losses, the negative logarithms of the availabilities.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from railslice.planning.load import capacity
from railslice.planning.plan import InfeasibleError
from railslice.planning.risk.base import Floats
from railslice.planning.sla import Sla
from railslice_proto import limits
from railslice_proto.errors import InputError

# Forgives rounding, so that prices of 0.1 and 0.2 meet a cap of 0.3.
ROUNDING = 1e-13


def loss_of(availability: float) -> float:
    return -math.log(max(availability / 100, 1e-300))


@dataclass(frozen=True)
class Caps:
    """The most that a slice's prices, and its losses, may add up to."""

    cost: float = math.inf
    loss: float = math.inf

    @classmethod
    def of(cls, sla: Sla) -> "Caps":
        return cls(
            math.inf if sla.max_cost is None else sla.max_cost,
            math.inf if sla.availability is None else loss_of(sla.availability),
        )

    @property
    def cost_limit(self) -> float:
        return self.cost * (1 + ROUNDING)

    @property
    def loss_limit(self) -> float:
        return self.loss + ROUNDING


@dataclass(frozen=True)
class Terms:
    provider: str
    domain: str
    availability: float
    price: float
    no_interconnect: tuple[str, ...]
    capacity_mbps: float | None = None
    capacity_slices: int | None = None
    sites: Mapping[str, Mapping[str, float]] = field(default_factory=dict)


class ProviderTable:
    """An unchanging list of providers, in the order of the risk model's rows."""

    def __init__(self, terms: Iterable[Terms]) -> None:
        self.terms = tuple(terms)
        self.rows = {entry.provider: row for row, entry in enumerate(self.terms)}
        self.prices = np.array([entry.price for entry in self.terms])
        self.losses = np.array([loss_of(entry.availability) for entry in self.terms])
        self.barred: dict[int, set[int]] = {}
        self.domains: dict[str, list[int]] = {}
        for row, entry in enumerate(self.terms):
            self.domains.setdefault(entry.domain, []).append(row)
            for other in map(self.rows.get, entry.no_interconnect):
                if other is not None and self.terms[other].domain != entry.domain:
                    self.barred.setdefault(row, set()).add(other)
                    self.barred.setdefault(other, set()).add(row)
        self.domain_of = np.empty(len(self.terms), np.intp)
        for number, rows in enumerate(self.domains.values()):
            self.domain_of[rows] = number
        self._capacities: dict[str | None, Floats] = {"": np.full((len(self.terms), 2), np.inf)}
        for row, entry in enumerate(self.terms):
            for site, given in [(None, vars(entry)), *entry.sites.items()]:
                if min(declared := capacity(given)) < math.inf:
                    self._capacities.setdefault(site, self._capacities[""].copy())[row] = declared
        self.declares = len(self._capacities) > 1
        # Of equally likely providers the first wins: let that be the cheapest.
        for rows in self.domains.values():
            rows.sort(key=lambda row: self.terms[row].price)

    def capacities(self, site: str | None) -> Floats:
        """Return each row's declared limits at a site, or in all. Where there is none, infinity."""
        return self._capacities.get(site, self._capacities[""])

    def row(self, provider: str, field: str = "provider") -> int:
        if provider not in self.rows:
            raise InputError(f"{field}: there is no provider {provider!r}")
        return self.rows[provider]

    def cost(self, rows: Sequence[int]) -> float:
        return math.fsum(map(self.prices.item, rows))

    def loss(self, rows: Sequence[int]) -> float:
        return math.fsum(map(self.losses.item, rows))

    def can_share(self, rows: Sequence[int], caps: Caps) -> bool:
        """Say whether these providers interconnect, and together stay within the caps."""
        return (
            (caps.cost == math.inf or self.cost(rows) <= caps.cost_limit)
            and (caps.loss == math.inf or self.loss(rows) <= caps.loss_limit)
            and not any(row in self.barred and self.barred[row].intersection(rows) for row in rows)
        )

    def eligible(self, sla: Sla) -> dict[str, list[int]]:
        """Return each of the SLA's domains with the rows that `pin` and `exclude` leave it."""
        domains = sla.domains or tuple(self.domains)
        if not domains:
            raise InfeasibleError("there are no providers yet")
        if len(domains) > limits.MAX_DOMAINS:
            raise InputError(f"domains: a slice spans at most {limits.MAX_DOMAINS} domains")
        for domain in domains:
            if domain not in self.domains:
                raise InputError(f"domains: no provider serves the domain {domain!r}")
        pinned = {self.row(provider, "pin") for provider in sla.pin}
        for row in pinned:
            if self.terms[row].domain not in domains:
                provider = self.terms[row].provider
                raise InputError(f"pin: {provider!r} serves none of the slice's domains")
        excluded = {self.row(provider, "exclude") for provider in sla.exclude}
        eligible = {}
        for domain in domains:
            rows = [row for row in self.domains[domain] if row in pinned] or self.domains[domain]
            eligible[domain] = [row for row in rows if row not in excluded]
            if not eligible[domain]:
                kind = "pinned provider" if rows[0] in pinned else "provider"
                raise InfeasibleError(f"exclude leaves no {kind} in {domain!r}", "exclude")
        return eligible
