import asyncio
import time
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import AwareDatetime

from railslice.api.context import answer, service_of
from railslice.errors import BusyError, InvalidFieldError, WrongStateError
from railslice.learning.occupancy import occupancy, steps
from railslice.planning.snapshot import trained
from railslice.service import Service
from railslice.slices.observers.write_off import write_off
from railslice.store.conditions import Condition
from railslice_proto import limits
from railslice_proto.credentials import CREDENTIALS, references
from railslice_proto.fields import Identifier
from railslice_proto.providers import (
    Provider,
    ProviderCalendar,
    ProviderChange,
    ProviderList,
    ProviderSpec,
    Training,
)

router = APIRouter(prefix="/v1/providers", tags=["providers"])


async def _views(service: Service, only: str | None = None) -> list[Provider]:
    registry, store = service.registry, service.store
    providers = [registry.get(only)] if only else registry.in_order()
    activity, conditions, leaks = await asyncio.gather(
        store.providers.activity(only), store.conditions.load(only), store.leaks.count_by_provider()
    )
    views = []
    for provider in providers:
        spec, health = provider.spec, provider.gate.health
        reservations, last_event_id = activity.get(provider.id, (0, None))
        condition = conditions.get(provider.id, Condition())
        outage, load = condition.outage, store.load.at(provider.id)
        down_at = health.down_at and datetime.fromtimestamp(health.down_at, UTC)
        down_since = outage.since if outage else down_at
        audit_error = provider.audit_error and f"listing its reservations: {provider.audit_error}"
        training = trained(service.learner.published, provider.id)
        views.append(
            Provider(
                **spec.model_dump(exclude={*CREDENTIALS, "ca_pem"}),
                id=provider.id,
                has_token=spec.token is not None,
                has_ca=bool(spec.ca_pem),
                credentials=[name for name in CREDENTIALS if getattr(spec, name)],
                references=[name for name, _ in references(spec)],
                calls=provider.gate.dispatcher.calls(),
                occupancy=occupancy(provider.id, None, registry, load, service.learner.published),
                training=training and Training(**training._asdict()),
                health="down" if down_since else "up",
                down_since=down_since or None,
                stream=condition.stream,
                delivery=condition.delivery,
                evacuation=condition.evacuation,
                last_error=health.last_error or (outage and outage.cause) or audit_error,
                reservations=reservations,
                possible_leaks=leaks.get(provider.id, 0),
                last_event_id=last_event_id,
            )
        )
    return views


async def _one(service: Service, provider_id: str) -> Provider:
    return (await _views(service, provider_id))[0]


@router.get("")
async def list_providers(request: Request) -> ProviderList:
    return ProviderList(items=await _views(service_of(request)))


@router.get("/{id}")
async def get_provider(id: Identifier, request: Request) -> Provider:
    return await _one(service_of(request), id)


@router.get("/{id}/calendar")
async def get_calendar(
    id: Identifier,
    request: Request,
    site: Annotated[Identifier | None, Query(description="Default: all sites together.")] = None,
    start: Annotated[
        AwareDatetime | None, Query(description="Default, and at the earliest: now.")
    ] = None,
    limit: Annotated[int, Query(ge=1, le=limits.MAX_PAGE_SIZE)] = limits.MAX_PAGE_SIZE,
) -> ProviderCalendar:
    """Return the load that is held and booked there over time, beside the capacity."""
    service = service_of(request)
    registry, ledger = service.registry, service.store.load
    if site and (served := registry.get(id).spec.sites) and site not in served:
        raise InvalidFieldError("site", f"{id} does not serve {site!r}")
    load, since = (
        ledger.at(registry.get(id).id, site),
        max(start.timestamp() if start else 0, time.time()),
    )
    found = steps(ledger.calendar, id, site, load, since, limit + 1)
    room = occupancy(id, site, registry, load, service.learner.published)
    return ProviderCalendar(
        provider=id,
        site=site,
        **room.model_dump(include={"capacity_slices", "capacity_mbps", "learnt"}),
        steps=found[:limit],
        next_start=found[limit].start if found[limit:] else None,
    )


@router.put(
    "/{id}", response_model=Provider, responses={201: {"model": Provider, "description": "New."}}
)
async def put_provider(id: Identifier, body: ProviderSpec, request: Request) -> Response:
    """Register a provider, or replace all its settings. What was learnt about it stays."""
    service = service_of(request)
    status = 200 if id in service.registry.providers else 201
    await service.registry.put(id, body)
    return answer(await _one(service, id), status)


@router.patch("/{id}")
async def change_provider(id: Identifier, body: ProviderChange, request: Request) -> Provider:
    """Change single fields: drain it, rotate its credentials, or set its limits."""
    service = service_of(request)
    fields = {name: getattr(body, name) for name in body.model_fields_set}
    if fields.get("url", "") is None:
        raise InvalidFieldError("url", "cannot be cleared")
    await service.registry.patch(id, fields)
    return await _one(service, id)


@router.delete("/{id}", status_code=204, responses={409: {"description": "It holds slices."}})
async def delete_provider(
    id: Identifier,
    request: Request,
    force: Annotated[
        bool, Query(description="For one that is gone for good: write off what it holds.")
    ] = False,
) -> None:
    service = service_of(request)
    if force:
        await service.registry.patch(id, {"draining": True})
        await write_off(service.store, service.runner, id)
    try:
        await service.registry.remove(id)
    except WrongStateError:
        if force:
            raise BusyError(f"a slice that was planned before has just reached {id}") from None
        raise
