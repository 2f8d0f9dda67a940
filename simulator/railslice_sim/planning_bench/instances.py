"""Random planning problems whose curves are known, so that only the solver is on trial."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from railslice.planning import Planner, Sla
from railslice.planning.risk.base import Curves, Feedback, Floats, RiskModel, Rows

_AVAILABILITIES = [99.0, 99.5, 99.9, 99.95, 99.99, 99.999]


@dataclass(frozen=True)
class Ramps(Curves):
    """Each row is 0 up to its threshold, then closes on its ceiling at its rate per ms."""

    threshold_ms: Floats
    rate: Floats
    ceiling: Floats

    def acceptance(self, rows: Rows, delay_ms: Floats, throughput_mbps: float = 0.0) -> Floats:
        spare = np.maximum(delay_ms - self.threshold_ms[rows, None], 0)
        return self.ceiling[rows, None] * -np.expm1(-self.rate[rows, None] * spare)


class KnownModel(RiskModel):
    """Is given its curves, and has nothing to learn."""

    def __init__(self, curves: Curves) -> None:
        self._curves = curves

    def add_provider(self, domain: str) -> None:
        pass

    def remove_provider(self, row: int) -> None:
        raise NotImplementedError("known curves have fixed rows")

    def learn(self, feedback: Feedback) -> None:
        pass

    def curves(self) -> Curves:
        return self._curves


@dataclass(frozen=True)
class Instance:
    """Row `domain * providers + index` is the provider `ids[row]`."""

    domains: int
    providers: int
    curves: Ramps
    cents: list[int]
    availability: list[float]
    barred: list[tuple[int, int]]
    sla: Sla

    @property
    def ids(self) -> list[str]:
        return _ids(self.domains, self.providers)

    @property
    def size(self) -> str:
        return f"{self.domains} × {self.providers}"

    def planner(self, **options: Any) -> Planner:
        planner = Planner(risk_model=KnownModel(self.curves), **options)
        ids = self.ids
        barred: dict[int, list[str]] = {}
        for row, other in self.barred:
            barred.setdefault(row, []).append(ids[other])
        for row, provider in enumerate(ids):
            planner.add_provider(
                provider,
                f"d{row // self.providers}",
                availability=self.availability[row],
                price=self.cents[row] / 100,
                no_interconnect=barred.get(row, ()),
            )
        return planner


def _ids(domains: int, providers: int) -> list[str]:
    return [f"d{domain}-{index}" for domain in range(domains) for index in range(providers)]


def random_instance(domains: int, providers: int, seed: int) -> Instance:
    """Return an instance in which better providers cost more, and some terms bind.

    The cost cap and the availability are exactly those of random selections, so that plans sit on
    their edges. Some instances are impossible.
    """
    rng = np.random.default_rng([domains, providers, seed])
    count = domains * providers
    weakness = rng.random(count)
    threshold = np.repeat(rng.uniform(0, 20, domains), providers) + 2 + 14 * weakness
    curves = Ramps(threshold, rng.uniform(0.1, 0.4, count), rng.uniform(0.85, 1, count))
    grade = rng.integers(len(_AVAILABILITIES), size=count)
    availability = [_AVAILABILITIES[each] for each in grade]
    cents = (10 * np.round(60 * (1 - weakness) + 6 * grade + rng.uniform(0, 30, count))).astype(int)
    domain = np.arange(count) // providers
    apart = rng.random((count, count)) < rng.choice([0, 0.1, 0.3, 0.5]) * min(1, 5 / domains) ** 2
    pairs = np.argwhere(apart & (domain[:, None] < domain))
    barred = [(a, b) for a, b in rng.permuted(pairs, axis=1).tolist()]

    def selections() -> list[list[int]]:
        picks = rng.integers(providers, size=(rng.choice([1, 5, 30]), domains))
        rows: list[list[int]] = (picks + np.arange(domains) * providers).tolist()
        return rows

    cap = min(int(cents[rows].sum()) for rows in selections()) / 100
    floor = max(
        100 * math.prod(Decimal(str(availability[row])) / 100 for row in rows)
        for rows in selections()
    )
    ids = _ids(domains, providers)
    named = [ids[row] for row in rng.permutation(count)[:4]]
    sla = Sla(
        float(threshold.mean() + rng.uniform(4, 20)) * domains,
        availability=float(floor) if rng.random() < 0.7 else None,
        max_cost=cap if rng.random() < 0.7 else None,
        min_acceptance=rng.uniform(0.6, 0.95) ** domains if rng.random() < 0.25 else None,
        pin=named[:1] if rng.random() < 0.2 else (),
        exclude=named[1:] if rng.random() < 0.3 else (),
    )
    return Instance(domains, providers, curves, cents.tolist(), availability, barred, sla)
