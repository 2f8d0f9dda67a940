"""The simulator's own switches. The orchestrator never calls them.

Under a provider's prefix, faults and restarts apply to that provider; at the root, to all.
The clock always belongs to the whole process.
"""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from railslice_controller.faults import Faults
from railslice_controller.provider import Provider
from railslice_controller.routes import provider_of
from railslice_controller.site import Site
from railslice_proto import fields, limits

router = APIRouter(prefix="/sim", tags=["simulation"])


class ProviderState(BaseModel):
    held: int
    last_sample_id: int = Field(description="The event id of the newest background sample.")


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


def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def _addressed(request: Request) -> list[Provider]:
    provider = request.scope["provider"]
    return [provider] if provider else list(_site(request).providers.values())


@router.get("/state")
async def state(request: Request) -> SiteState:
    site = _site(request)
    return SiteState(
        site=site.id,
        scenario=site.scenario.name,
        seed=site.seed,
        step=site.step,
        tick_s=site.tick_s,
        faults_injected=site.faults_injected,
        providers={
            id: ProviderState(held=len(provider.held), last_sample_id=provider.last_sample_id)
            for id, provider in site.providers.items()
        },
    )


@router.post("/step")
async def step(request: Request, body: Step | None = None) -> SiteState:
    """Enter a step and publish its background samples."""
    _site(request).enter_step(body.step if body else None)
    return await state(request)


@router.put("/clock")
async def set_clock(request: Request, body: Clock) -> SiteState:
    _site(request).run_clock(body.tick_s or 0)
    return await state(request)


@router.get("/truth")
async def truth(
    request: Request,
    delay_ms: Annotated[float, Query(ge=0, le=limits.MAX_DELAY_MS)],
    throughput_mbps: Annotated[float, Query(ge=0, le=limits.MAX_THROUGHPUT_MBPS)] = 0,
) -> Truth:
    """The true chance of acceptance at the current step."""
    provider = provider_of(request)
    held = len(provider.held)
    return Truth(
        acceptance=provider.truth.probability(delay_ms, provider.step, throughput_mbps, held)
    )


@router.put("/faults")
async def set_faults(request: Request, body: Faults) -> Faults:
    for provider in _addressed(request):
        provider.faults = body
    return body


@router.post("/restart", status_code=204)
async def restart(request: Request) -> None:
    """Forget every reservation, end the feedback streams and number events from 1 again."""
    for provider in _addressed(request):
        provider.restart()
