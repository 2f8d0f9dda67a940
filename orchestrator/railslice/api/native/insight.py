import asyncio
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request

from railslice.api.context import caller_of, service_of
from railslice.errors import InvalidFieldError
from railslice.metrics import INTERVAL_S
from railslice.store.slices import Filter
from railslice_proto import limits
from railslice_proto.fields import Identifier
from railslice_proto.insight import Caller, Cost, Costs, Curves, ProviderCurve, RecentOutcome, Stats

router = APIRouter(prefix="/v1", tags=["insight"])

# More would not fit into a URL.
_MOST_NAMED = 200
_RANGE_WITHOUT_FEEDBACK_MS = 100.0
_ROUND_NUMBERS = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)


def _range_of(delays_ms: Sequence[float]) -> float:
    """A round number above most of the delays, so that an outlier does not squash the curves."""
    most = float(np.quantile(delays_ms, 0.95, method="lower")) if delays_ms else 0.0
    if not most:
        return _RANGE_WITHOUT_FEEDBACK_MS
    decade = 10.0 ** math.floor(math.log10(max(most, limits.MIN_BUDGET_MS)))
    return next((step * decade for step in _ROUND_NUMBERS if step * decade >= most), most)


@router.get("/caller")
async def get_caller(request: Request) -> Caller:
    """Return the name and role of the token that asks."""
    return Caller.model_validate(caller_of(request), from_attributes=True)


@router.get("/stats")
async def get_stats(
    request: Request,
    window_s: Annotated[
        int | None, Query(ge=1, description="Only intervals that began within this many seconds.")
    ] = None,
) -> Stats:
    """Return counts of slices and feedback, and recent admissions."""
    service = service_of(request)
    stored = await service.store.feedback.newest_position()
    now, stopped_at, method = datetime.now(UTC), service.guard.stopped_at, service.method
    return Stats(
        time=now,
        preset=method.preset,
        risk_model=method.risk_model,
        solver=method.solver,
        method=method.name,
        max_attempts=method.max_attempts,
        objective=method.objective,
        slices=await service.store.slices.count_by_state(),
        at_risk=await service.store.slices.count(Filter(at_risk=True)),
        unserved=await service.store.slices.count(Filter(unserved=True)),
        observations=stored,
        learning_lag=max(0, stored - service.learner.position),
        recovery_since=None if stopped_at is None else datetime.fromtimestamp(stopped_at, UTC),
        interval_s=INTERVAL_S,
        intervals=[
            interval
            for interval in service.metrics.intervals
            if window_s is None or (now - interval.start).total_seconds() <= window_s
        ],
    )


@router.get("/costs")
async def get_costs(request: Request) -> Costs:
    """Return what the held slices cost. A client's token sees only its own."""
    service = service_of(request)
    providers: dict[str | None, Cost] = {}
    clients: dict[str | None, Cost] = {}
    for client, id, slices in await service.store.slices.held_by(caller_of(request).owner):
        own = clients.setdefault(client, Cost(name=client, slices=0, cost=0))
        if id is None:
            own.slices = slices
        elif provider := service.registry.providers.get(id):
            there = providers.setdefault(id, Cost(name=id, slices=0, cost=0))
            there.slices += slices
            for each in own, there:
                each.cost = round(each.cost + slices * provider.spec.price, 9)
    by_provider, by_client = (
        sorted(x.values(), key=lambda each: (-each.cost, each.name or ""))
        for x in (providers, clients)
    )
    total = round(math.fsum(each.cost for each in by_provider), 9)
    return Costs(total=total, by_provider=by_provider, by_client=by_client)


@router.get("/curves")
async def get_curves(
    request: Request,
    domain: Identifier | None = None,
    provider: Annotated[
        list[Identifier] | None,
        Query(max_length=_MOST_NAMED, description="Repeat it for several. Default: all."),
    ] = None,
    max_delay_ms: Annotated[
        float | None,
        Query(gt=0, le=limits.MAX_DELAY_MS, description="Default: covers most recent feedback."),
    ] = None,
    points: Annotated[int, Query(ge=2, le=200)] = 60,
    throughput_mbps: Annotated[float | None, Query(gt=0, le=limits.MAX_THROUGHPUT_MBPS)] = None,
    site: Annotated[Identifier | None, Query(description="Default: all sites together.")] = None,
) -> Curves:
    """Return what was learnt: each provider's acceptance against delay, with its uncertainty."""
    service = service_of(request)
    snapshot = await service.advisor.snapshot(service.advisor.room_now((), site))
    if domain and domain not in service.registry.domains:
        raise InvalidFieldError("domain", f"unknown domain {domain!r}")
    candidates = map(service.registry.get, provider) if provider else service.registry.in_order()
    chosen = [each for each in candidates if domain in (None, each.spec.domain)]
    recent = [list(service.learner.recent.get(each.id, ())) for each in chosen]
    if site:
        recent = [[seen for seen in outcomes if seen.site == site] for outcomes in recent]
    asked = [seen.delay_ms for outcomes in recent for seen in outcomes]
    delays = np.linspace(0, max_delay_ms or _range_of(asked), points)
    if not chosen:
        return Curves(delay_ms=delays.tolist(), items=[])
    if caller_of(request).role == "client":
        # These are mostly the asks of other clients' slices.
        recent = [[] for _ in chosen]
    ids = [each.id for each in chosen]
    tables = await asyncio.to_thread(snapshot.provider_curves, ids, delays, throughput_mbps, site)
    acceptance, low, high = (np.round(table.astype(float), 4).tolist() for table in tables)
    items = [
        ProviderCurve(
            provider=each.id,
            domain=each.spec.domain,
            acceptance=acceptance[row],
            low=low[row],
            high=high[row],
            recent=[
                RecentOutcome(delay_ms=seen.delay_ms, accepted=seen.accepted)
                for seen in recent[row]
            ],
        )
        for row, each in enumerate(chosen)
    ]
    return Curves(delay_ms=delays.tolist(), items=items)
