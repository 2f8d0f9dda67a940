"""The simulator's own switches. The orchestrator never calls them.

Under a provider's prefix, a switch applies to that provider; at the root, to all.
The clock always belongs to the whole process.
"""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from railslice_controller.behaviour import Behaviour, Seconds
from railslice_controller.faults import Faults
from railslice_controller.provisioning import Entry
from railslice_controller.routes import provider_of, provisioning_of, site_of
from railslice_controller.site import Site
from railslice_proto import fields, limits

router = APIRouter(prefix="/sim", tags=["simulation"])


class ProviderState(BaseModel):
    held: int
    last_sample_id: int = Field(description="The event id of the newest background sample.")
    pending: int = Field(description="Reservations that are being set up or torn down.")
    calls: dict[str, int] = Field(description="All calls to /v1/reservations, by method.")
    busy_answers: int = Field(description="How many of them were turned away.")
    peak_concurrency: int = Field(description="The most at once since the behaviour was set.")


class SiteState(BaseModel):
    site: str = Field(description="Tells one process from another.")
    scenario: str
    seed: int
    step: int | None = Field(description="Null before the first step.")
    tick_s: float
    faults_injected: int
    providers: dict[str, ProviderState]


class Step(fields.Request):
    step: int | None = Field(None, strict=True, ge=0, le=10**9, description="Default: the next.")


class Clock(fields.Request):
    tick_s: Annotated[float, Field(ge=0.01, le=86_400)] | None = Field(
        description="Seconds per step; null stops the clock."
    )


class Truth(BaseModel):
    acceptance: float


class WarmUp(fields.Request):
    seconds: Seconds


class Journal(BaseModel):
    items: list[Entry]


def _addressed(request: Request) -> list[str]:
    provider_id = request.scope["provider_id"]
    return [provider_id] if provider_id else list(site_of(request).providers)


def _state_of(site: Site, id: str) -> ProviderState:
    provider, reception = site.providers[id], site.receptions[id]
    return ProviderState(
        held=len(provider.held),
        last_sample_id=provider.last_sample_id,
        pending=site.provisioning[id].pending,
        calls=reception.calls,
        busy_answers=reception.busy_answers,
        peak_concurrency=reception.peak_concurrency,
    )


@router.get("/state")
async def state(request: Request) -> SiteState:
    site = site_of(request)
    return SiteState(
        site=site.id,
        scenario=site.scenario.name,
        seed=site.seed,
        step=site.step,
        tick_s=site.tick_s,
        faults_injected=site.faults_injected,
        providers={id: _state_of(site, id) for id in site.providers},
    )


@router.post("/step")
async def step(request: Request, body: Step | None = None) -> SiteState:
    """Enter a step and publish its background samples."""
    site_of(request).enter_step(body.step if body else None)
    return await state(request)


@router.put("/clock")
async def set_clock(request: Request, body: Clock) -> SiteState:
    site_of(request).run_clock(body.tick_s or 0)
    return await state(request)


@router.get("/truth")
async def truth(
    request: Request,
    delay_ms: Annotated[float, Query(ge=0, le=limits.MAX_DELAY_MS)],
    throughput_mbps: Annotated[float, Query(ge=0, le=limits.MAX_THROUGHPUT_MBPS)] = 0,
) -> Truth:
    """The true chance of acceptance at the current step."""
    provider = provider_of(request)
    held = provider.holdings
    return Truth(
        acceptance=provider.truth.probability(delay_ms, provider.step, throughput_mbps, held)
    )


@router.put("/faults")
async def set_faults(request: Request, body: Faults) -> Faults:
    for id in _addressed(request):
        site_of(request).providers[id].faults = body
    return body


@router.put("/behaviour")
async def set_behaviour(request: Request, body: Behaviour) -> Behaviour:
    """What is left out is switched off. Work that is under way goes on as it began."""
    for id in _addressed(request):
        site_of(request).receptions[id].behave(body)
    return body


@router.post("/warm-up", status_code=204)
async def warm_up(request: Request, body: WarmUp) -> None:
    """List nothing for a while, although all that is held lives on."""
    for id in _addressed(request):
        site_of(request).provisioning[id].warm_up(body.seconds)


@router.get("/journal")
async def journal(request: Request) -> Journal:
    """What one provider came to hold and gave up while its `record` was on, oldest first."""
    return Journal(items=list(provisioning_of(request).journal))


@router.post("/restart", status_code=204)
async def restart(request: Request) -> None:
    """Forget every reservation, end the feedback streams and number events from 1 again."""
    for id in _addressed(request):
        site_of(request).provisioning[id].restart()


@router.post("/fail/{id}", status_code=204)
async def fail(id: str, request: Request) -> None:
    """Take one reservation down. Each interface shows that in its own way."""
    provisioning_of(request).fail(id)
