"""What a plan is asked to meet."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from railslice.planning import checks
from railslice_proto import limits
from railslice_proto.errors import InputError
from railslice_proto.fields import Objective

_OBJECTIVES = get_args(Objective)
_CEILINGS = {
    "throughput_mbps": limits.MAX_THROUGHPUT_MBPS,
    "availability": 100.0,
    "max_cost": limits.MAX_PRICE,
    "min_acceptance": 1.0,
}


@dataclass(frozen=True)
class Sla:
    """A delay budget and its optional terms. It is checked when made, and hashable."""

    delay_ms: float
    domains: Sequence[str] | None = None
    throughput_mbps: float | None = None
    availability: float | None = None
    max_cost: float | None = None
    min_acceptance: float | None = None
    pin: Sequence[str] = ()
    exclude: Sequence[str] = ()
    site: str | None = None
    objective: Objective = "likeliest"

    def __post_init__(self) -> None:
        fields = vars(self)
        fields["delay_ms"] = checks.number(
            "delay_ms", self.delay_ms, limits.MIN_BUDGET_MS, limits.MAX_DELAY_MS
        )
        for name, ceiling in _CEILINGS.items():
            if fields[name] is not None:
                fields[name] = checks.number(
                    name, fields[name], 0, ceiling, above=name != "max_cost"
                )
        for name in ("pin", "exclude"):
            fields[name] = () if fields[name] is None else checks.names(name, fields[name])
        if self.objective not in _OBJECTIVES:
            raise InputError(
                f"objective must be likeliest or cheapest, not {reprlib.repr(self.objective)}"
            )
        if self.site is not None:
            checks.names("site", [self.site])
        if self.domains is not None:
            fields["domains"] = checks.names("domains", self.domains)
            if not self.domains:
                raise InputError("domains must name at least one domain")


@dataclass(frozen=True)
class Ask:
    """A delay that one provider was asked for."""

    provider: str
    delay_ms: float

    def __post_init__(self) -> None:
        vars(self)["delay_ms"] = checks.number("delay_ms", self.delay_ms, 0, limits.MAX_DELAY_MS)


@dataclass(frozen=True)
class Progress:
    """What earlier attempts at a slice have shown.

    A `held` ask is certain, and is kept where that is best. The provider of a `refused` ask is
    asked again only for a clearly looser delay.
    """

    held: Sequence[Ask] = ()
    refused: Sequence[Ask] = ()
