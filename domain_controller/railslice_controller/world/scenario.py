"""What a scenario file may say. Every default is the paper's."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, PrivateAttr, model_validator

from railslice_proto import limits
from railslice_proto.fields import ID_PATTERN, Budget, Objective, Request

_Number = Annotated[float, Field(strict=True, ge=0, le=1e6)]
_Positive = Annotated[float, Field(strict=True, ge=1e-6, le=1e6)]
_Chance = Annotated[float, Field(strict=True, ge=0, le=1)]
_Count = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_PROVIDERS)]
_Steps = Annotated[int, Field(strict=True, ge=1, le=1_000_000)]
_Name = Annotated[str, Field(max_length=40, pattern=ID_PATTERN)]
_Interface = Literal[
    "native", "ietf-slice", "teraflow", "camara-0.1", "camara-0.2rc1", "tmf641", "openslice"
]

_WITH_A_RULE = {"name", "steps", "domains", "providers_per_domain", "scale", "rule", "demand"}


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("must be [lowest, highest]")
    return bounds


_Range = Annotated[tuple[_Number, _Number], AfterValidator(_rising)]
_PositiveRange = Annotated[tuple[_Positive, _Positive], AfterValidator(_rising)]


class _Part(Request):
    model_config = ConfigDict(frozen=True)


class Domain(_Part):
    name: _Name
    offset_ms: _Number = 0.0
    scale: _Positive = 1.0
    providers: _Count | None = None
    # Its providers are registered through these, in turn.
    interfaces: Annotated[tuple[_Interface, ...], Field(min_length=1)] = ("native",)


class Outages(_Part):
    start_chance: _Chance = 0.04
    end_chance: _Chance = 0.1
    extra_ms: _Number = 25.0

    @model_validator(mode="after")
    def _persistent(self) -> Self:
        if not 0.001 <= self.start_chance + self.end_chance <= 1:
            raise ValueError("start_chance and end_chance must sum to between 0.001 and 1")
        return self


class Throughput(_Part):
    request_mbps: _PositiveRange = (10.0, 600.0)
    sample_mbps: _PositiveRange = (10.0, 1000.0)
    capacity_mbps: _PositiveRange = (100.0, 2000.0)
    delay_at_capacity_ms: _Number = 5.0


class Sites(_Part):
    names: Annotated[tuple[_Name, ...], Field(min_length=1, max_length=1000)]
    extra_ms: _Range = (0.0, 30.0)


class OverPromising(_Part):
    share: _Chance = 1 / 3
    extra_ms: _Range = (10.0, 40.0)


class Trace(_Part):
    kind: Literal["load", "latency"]
    file: Path | None = None


class Backbone(_Part):
    link_mbps: _Positive = 800.0
    flows_per_link: Annotated[float, Field(strict=True, ge=0, le=10)] = 0.7
    flow_mbps: _PositiveRange = (50.0, 150.0)
    flow_steps: Annotated[float, Field(strict=True, ge=1, le=100)] = 40.0


class Cells(_Part):
    names: Annotated[tuple[_Name, ...], Field(min_length=2, max_length=1000)]
    in_domains: Annotated[tuple[_Name, ...], Field(min_length=1)]
    busiest_share: _Chance = 0.55
    floor_factor: _PositiveRange = (0.75, 1.33)
    cell_mbps: _PositiveRange = (450.0, 700.0)


class Rule(_Part):
    floor_ms: _PositiveRange = (3.0, 18.0)
    capacity_mbps: _PositiveRange | None = None
    capacity_slices: _PositiveRange | None = None
    price: _PositiveRange | None = None
    cells: Cells | None = None
    declared: Annotated[bool, Field(strict=True)] = False
    backbone: Backbone | None = None

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if self.backbone and (others := self.model_fields_set - {"backbone"}):
            raise ValueError(f"a backbone sets its own floor and capacity: leave out {min(others)}")
        return self


class Demand(_Part):
    per_step: Annotated[int, Field(strict=True, ge=1, le=1000)] = 1
    mean_hold_steps: Annotated[float, Field(strict=True, ge=1, le=10_000)] = 60.0
    tight_share: _Chance = 1 / 3
    tight_slack: _PositiveRange = (1.05, 1.3)
    loose_slack: _PositiveRange = (1.0, 1.25)
    tight_mbps: _PositiveRange = (20.0, 60.0)
    loose_mbps: _PositiveRange = (50.0, 150.0)
    gives_throughput: Annotated[bool, Field(strict=True)] = True
    day_steps: _Steps | None = None
    day_swing: _Chance = 0.6
    objective: Objective = "likeliest"
    booked_share: _Chance = 0.0
    lead_steps: _PositiveRange = (5.0, 100.0)


class Scenario(_Part):
    """Get one from `load_scenario`, which also reads its trace."""

    name: Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")] = (
        "unnamed"
    )
    steps: _Steps = 100
    budget_ms: Budget = 100.0
    domains: Annotated[tuple[Domain, ...], Field(min_length=1, max_length=limits.MAX_DOMAINS)] = (
        Domain(name="ran"),
        Domain(name="transport", offset_ms=10),
        Domain(name="core", offset_ms=20),
    )
    providers_per_domain: _Count = 10
    scale: _Positive = 1.0
    curve: Literal["exponential", "logistic", "tiers", "weibull", "mixed", "polyline"] = (
        "exponential"
    )
    trade_step: _Steps | None = None
    form_steps: _Steps | None = None
    alpha_ms: _Range = (0.0, 2.0)
    beta: _Range = (0.04, 0.06)
    rate_per_ms: _Positive = 0.2
    base_load: _Range = (30.0, 50.0)
    load_floor: _Chance = 0.5
    period_steps: _PositiveRange = (30, 60)
    sample_delay_ms: _Range = (10.0, 100.0)
    shares_feedback: Annotated[bool, Field(strict=True)] = True
    label_noise: _Chance = 0.0
    hold_steps: Annotated[int, Field(strict=True, ge=0, le=10_000)] = 0
    load_per_slice: _Number = 0.0
    outages: Outages | None = None
    throughput: Throughput | None = None
    sites: Sites | None = None
    over_promising: OverPromising | None = None
    trace: Trace | None = None
    rule: Rule | None = None
    demand: Demand = Demand()

    _series: tuple[tuple[float, ...], ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _fits_the_api(self) -> Self:
        names = [domain.name for domain in self.domains]
        if len(set(names)) < len(names):
            raise ValueError(f"domains: {max(names, key=names.count)!r} is repeated")
        if sum(map(len, self.providers().values())) > limits.MAX_PROVIDERS:
            raise ValueError(f"a world has at most {limits.MAX_PROVIDERS} providers")
        widest = self.scale * max(domain.scale for domain in self.domains)
        if self.sample_delay_ms[1] * widest > limits.MAX_DELAY_MS:
            raise ValueError(f"sample_delay_ms, once scaled, is over {limits.MAX_DELAY_MS:g} ms")
        return self

    @model_validator(mode="after")
    def _decides_in_one_way(self) -> Self:
        given = self.model_fields_set
        if self.rule is None and "demand" in given:
            raise ValueError(
                "demand needs a rule, because its budgets follow the providers' floors"
            )
        if self.rule and (unused := given - _WITH_A_RULE):
            raise ValueError(f"{min(unused)} has no effect on providers that decide by rule")
        for name in self.rule.cells.in_domains if self.rule and self.rule.cells else ():
            if name not in self.providers():
                raise ValueError(f"cells: there is no domain {name!r}")
        return self

    @property
    def series(self) -> tuple[tuple[float, ...], ...]:
        """The trace's columns, all of one length."""
        return self._series

    def providers(self) -> dict[str, list[str]]:
        """Return each domain's provider ids."""
        return {
            domain.name: [
                f"{domain.name}-{number}"
                for number in range(domain.providers or self.providers_per_domain)
            ]
            for domain in self.domains
        }
