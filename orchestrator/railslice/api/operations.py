import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from railslice.api.context import service_of
from railslice.service import Service
from railslice.store.errors import StoreUnavailableError
from railslice.store.slices import Filter
from railslice_proto.slices import SliceState

router = APIRouter(tags=["operations"])

_PATIENCE_S = 4.0


@asynccontextmanager
async def _in_time() -> AsyncIterator[None]:
    """Those who probe and scrape give up after a few seconds, and then learn nothing."""
    try:
        async with asyncio.timeout(_PATIENCE_S):
            yield
    except TimeoutError:
        raise StoreUnavailableError("it is too slow to answer") from None


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses={503: {"description": "The database is unavailable."}})
async def readyz(request: Request) -> dict[str, str]:
    """The models are loaded, and the database takes writes."""
    async with _in_time():
        await service_of(request).store.cluster.check_writable()
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> PlainTextResponse:
    service = service_of(request)
    metrics = service.metrics
    writable, _ = await asyncio.gather(_is_writable(service), _count_stored(service))
    metrics.database_writable.set(writable)
    metrics.recovery_needed.set(service.guard.stopped_at is not None)
    metrics.provider_up.clear()
    metrics.queued_calls.clear()
    for id, provider in service.registry.providers.items():
        metrics.provider_up.labels(id, provider.spec.domain).set(not provider.gate.health.down)
        metrics.queued_calls.labels(id).set(provider.gate.dispatcher.calls().queued)
    metrics.start_counting(service.registry.providers)
    return PlainTextResponse(generate_latest(metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def _is_writable(service: Service) -> bool:
    with suppress(StoreUnavailableError):
        async with _in_time():
            await service.store.cluster.check_writable()
        return True
    return False


async def _count_stored(service: Service) -> None:
    metrics = service.metrics
    # The other metrics matter most when the database is away.
    with suppress(StoreUnavailableError):
        async with _in_time():
            stored = await service.store.feedback.newest_position()
            metrics.learning_lag.set(max(0, stored - service.learner.position))
            counts = await service.store.slices.count_by_state()
            for state in SliceState:
                metrics.slices.labels(state.value).set(counts.get(state, 0))
            metrics.slices_at_risk.set(await service.store.slices.count(Filter(at_risk=True)))
            metrics.bookings_unserved.set(await service.store.slices.count(Filter(unserved=True)))
            leaks = await service.store.leaks.count_by_provider()
            metrics.possible_leaks.clear()
            for id in leaks.keys() | service.registry.providers.keys():
                metrics.possible_leaks.labels(id).set(leaks.get(id, 0))
            conditions = await service.store.conditions.load()
            metrics.stream_failing.clear()
            for id, condition in conditions.items():
                failing = condition.stream is not None and condition.stream.state == "failing"
                metrics.stream_failing.labels(id).set(failing)
