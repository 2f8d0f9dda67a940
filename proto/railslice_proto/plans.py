"""SLAs, and the plans that meet them."""

from pydantic import BaseModel, Field

from railslice_proto import limits
from railslice_proto.fields import (
    Budget,
    Domains,
    Identifier,
    Objective,
    Percent,
    Price,
    Probability,
    ProviderIds,
    Request,
    Throughput,
)


class SlaOptions(Request):
    """Everything in an SLA but the delay budget."""

    domains: Domains | None = Field(None, description="Default: every registered domain.")
    site: Identifier | None = Field(None, description="Where the slice is wanted.")
    throughput_mbps: Throughput | None = Field(None, description="Every domain must carry it.")
    availability: Percent | None = Field(
        None, description="Percent. The product of the providers' availabilities must reach it."
    )
    max_cost: Price | None = Field(None, description="Upper bound on the sum of the prices.")
    min_acceptance: Probability | None = Field(
        None, description="Choose the cheapest plan that reaches this probability."
    )
    objective: Objective | None = Field(
        None, description="`cheapest` risks a refusal for a lower price. Default: `--objective`."
    )
    pin: ProviderIds | None = Field(None, description="Their domains use only these providers.")
    exclude: ProviderIds | None = Field(None, description="Providers not to use.")


class Sla(SlaOptions):
    delay_ms: Budget = Field(description="The end-to-end delay budget.", examples=[100])


class PlanRequest(Sla):
    runners_up: int = Field(
        0, strict=True, ge=0, le=limits.MAX_RUNNERS_UP, description="Next-best plans to add."
    )
    curve_points: int = Field(
        0,
        strict=True,
        ge=0,
        le=limits.MAX_CURVE_POINTS,
        description="Add acceptance at this many budgets, evenly spaced up to twice this one.",
    )


class Allocation(BaseModel):
    domain: str
    provider: str
    delay_ms: float
    predicted_acceptance: float


class Spared(BaseModel):
    """A provider that the likeliest plan would have used, and why it was left for later ones."""

    domain: str
    provider: str
    reason: str


class Candidate(BaseModel):
    allocations: list[Allocation]
    predicted_acceptance: float
    cost: float
    availability: float


class BudgetPoint(BaseModel):
    delay_ms: float
    predicted_acceptance: float


class Plan(Candidate):
    optimal: bool = Field(description="No plan on the grid is better under the models.")
    hopeless: bool = Field(description="The budget is very unlikely to be accepted.")
    suggested_delay_ms: float | None = Field(
        None, description="For a hopeless budget, the smallest one that is likely to succeed."
    )
    spared: list[Spared] = []
    down: list[str] = Field(
        [], description="Its providers that are down. Their predicted acceptance is 0."
    )
    warnings: list[str] = Field([], description="Sentences on providers that are down or failing.")
    runners_up: list[Candidate] = []
    runners_up_note: str | None = Field(
        None, description="Why this is the plan, where a runner-up is likelier or cheaper."
    )
    curve: list[BudgetPoint] = []
