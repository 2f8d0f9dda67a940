"""Carrying out the machine's `Plan`, against the providers as they are now."""

import asyncio
import math
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from railslice import logs, planning
from railslice.errors import OverloadedError
from railslice.ids import ReservationIds
from railslice.learning.advisor import Advisor
from railslice.learning.diary import ALL_ROOM, Need, Room
from railslice.planning import InfeasibleError, Load, Progress
from railslice.providers.registry import Provider, Registry
from railslice.providers.turns import Lane, Priority
from railslice.records import Entry, Reservation
from railslice.slices.calendar import StoredDiary, longer
from railslice.slices.machine.attempts import verdict
from railslice.slices.machine.effects import Plan
from railslice.slices.machine.events import NoPlan, Planned, Suffices
from railslice.store.errors import StoreUnavailableError
from railslice_proto import limits
from railslice_proto.plans import Sla, Spared

# A plan around a congested provider is taken if it keeps this share of the best plan's chance.
_WORTH_A_DETOUR = 0.5


class Planning:
    def __init__(
        self,
        registry: Registry,
        advisor: Advisor,
        diary: StoredDiary,
        ids: ReservationIds,
        most_per_client: int,
    ) -> None:
        self._registry = registry
        self._advisor = advisor
        self._diary = diary
        self._ids = ids
        self._most_per_client = most_per_client

    async def plan(self, plan: Plan, own: list[Entry] | None) -> Planned | Suffices | NoPlan:
        """`own` are the slice's stored reservations, which give way to what it asks next.

        They are None for a plan that will not be asked for.
        """
        negotiation = plan.negotiation
        failure = NoPlan(negotiation)
        try:
            if result := await self._first_that_works(plan, own):
                return result
        except InfeasibleError as error:
            failure.error, failure.constraint = error, error.constraint
            if negotiation.purpose == "admit" and not negotiation.attempts:
                failure.final = not await self._may_clear(plan)
        except Exception as error:
            # A user's own solver may fail, and the slice must still come to an end.
            if not isinstance(error, StoreUnavailableError):
                logs.exception("planning failed")
            failure.error = error
            return failure
        refusals = [x for x in verdict(negotiation.attempts) if x.outcome == "refused"]
        if refusals and not negotiation.domain:
            with suppress(InfeasibleError):
                sla = self._advisor.in_force(plan.sla, plan.pins)
                failure.suggested_delay_ms = await self._advisor.smallest_budget(
                    sla, refusals, own or ()
                )
        return failure

    async def _first_that_works(
        self, plan: Plan, own: list[Entry] | None
    ) -> Planned | Suffices | None:
        changing = plan.negotiation.purpose == "change"
        if plan.wanted_until > plan.held_until:
            window = plan.held_until, plan.wanted_until
            needs = ((x, longer(plan.slice_id, x, window, own or ())) for x in plan.offered)
            plan.offered = [x for x, need in needs if x.provider not in self._diary.room(need).full]
        offers = [plan.offered]
        if changing and plan.offered:
            # A change is how a slice leaves a draining or failing provider, so it stays only if it
            # has to. A plan that keeps nothing comes last, since it is tried even when hopeless.
            draining = self._registry.draining
            staying = [
                x for x in plan.offered if x.provider not in draining and x not in plan.leaving
            ]
            offers = [staying, []] if staying == plan.offered else [staying, plan.offered, []]
        if not (plan.attempts_left or changing):
            return None
        sla, obstacle = self._terms(plan), None
        for offer in offers:
            enough = changing and bool(offer) and await self._advisor.suffices(sla, _asks(offer))
            try:
                if plan.attempts_left and (plan.anew or not enough):
                    return await self._attempt(plan, sla, [] if enough else offer, own)
            except InfeasibleError as error:
                obstacle = error
            if enough:
                return Suffices(plan.negotiation, offer)
        if obstacle:
            raise obstacle
        return None

    async def _attempt(
        self, plan: Plan, sla: Sla, offer: list[Reservation], own: list[Entry] | None
    ) -> Planned:
        negotiation, registry = plan.negotiation, self._registry
        keepable = {held.domain: held for held in offer + plan.asked}
        refused = tuple(planning.Ask(each.provider, each.delay_ms) for each in plan.refused)
        closed = await self._advisor.claims.closed(sla.site, plan.slice_id, plan.holdings)
        fresh = not (keepable or negotiation.attempts or negotiation.domain)
        progress = None if fresh else Progress(_asks(keepable.values()), refused)
        while True:
            need, room = await self._room(plan, sla, progress, own)
            # A live circuit comes before a booking, so a repair only prefers not to take its room.
            shut = closed if negotiation.domain else dict.fromkeys(room.full, "") | closed
            find = partial(
                self._advisor.plan,
                sla,
                explore=negotiation.purpose == "admit",
                progress=progress,
                attempts_left=plan.attempts_left,
                snapshot=await self._advisor.snapshot(room),
                for_real=own is not None,
                closed=shut,
            )
            down, avoided = registry.down, [*plan.avoided, room.full]
            try:
                best = await find(avoid=avoided)
            except InfeasibleError:
                if need and shut.keys() - closed.keys():
                    await self._diary.refuse(
                        replace(need, draining=registry.draining.union(closed)), room
                    )
                raise
            if any(self._is_congested(id) for id in _asked(best)):
                congested = frozenset(filter(self._is_congested, registry.providers))
                detour = await find(avoid=[*avoided, congested])
                if detour.predicted_acceptance >= _WORTH_A_DETOUR * best.predicted_acceptance:
                    best = detour
            # Meanwhile, a provider may have gone, or another request taken a probation's one ask.
            ids = set(_asked(best))
            if ids <= registry.providers.keys() and ids & registry.down <= down:
                break
        shares = [
            keepable[x.domain] if x.kept else self._new(x, plan.sla) for x in best.allocations
        ]
        spared = [Spared(**vars(each)) for each in best.spared]
        new = (
            held for held in shares if registry.exclusive and held is not keepable.get(held.domain)
        )
        displaced = [id for held in new for id in self._make_way(held, plan.holdings)]
        return Planned(negotiation, shares, best.predicted_acceptance, spared, displaced)

    async def _room(
        self, plan: Plan, sla: Sla, progress: Progress | None, own: list[Entry] | None
    ) -> tuple[Need | None, Room]:
        """Return the load from now until the slice's end, once bookings have made way for it."""
        if not (await self._advisor.heeds_load() or self._registry.exclusive):
            return None, ALL_ROOM
        need = self._diary.need(plan.slice_id, sla, (0, plan.wanted_until), plan.attempts_left)
        need = replace(need, own=own or (), progress=progress)
        # Those who wait for a repair should not wait for bookings too. They are moved afterwards.
        load, site_load, full = (
            ALL_ROOM._replace(full=self._diary.room(need).full)
            if plan.negotiation.domain
            else await self._diary.make_room(need)
        )
        needed_mbps, extends = sla.throughput_mbps or 0, plan.wanted_until > plan.held_until
        full -= {
            held.provider
            for held in plan.holdings
            if held.site == sla.site and (held.throughput_mbps or 0) >= needed_mbps and not extends
        }
        # What has ended takes its room until it is released.
        now = self._advisor.room_now(own or (), sla.site)
        return need, Room(_higher(load, now.load), _higher(site_load, now.site_load), full)

    def _make_way(self, new: Reservation, holdings: list[Reservation]) -> list[str]:
        """Have it change in place what it cannot share with, or else return what must go first."""
        claims, provider = self._advisor.claims, self._registry.providers[new.provider]
        in_the_way = [old for old in holdings if claims.shared(old, provider, claims.of(new))]
        for old in in_the_way:
            if claims.can_change(old, provider, new.site):
                new.circuit, new.remote_id = old.circuit or old.reservation_id, old.remote_id
        return [old.reservation_id for old in in_the_way if not new.shares_circuit(old)]

    def _is_congested(self, provider_id: str) -> bool:
        provider = self._registry.providers.get(provider_id)
        return provider is not None and provider.gate.dispatcher.congested

    def _new(self, share: planning.Allocation, sla: Sla) -> Reservation:
        provider = self._registry.providers[share.provider]
        spec = provider.spec
        return Reservation(
            domain=share.domain,
            provider=share.provider,
            delay_ms=min(share.delay_ms, sla.delay_ms),
            predicted_acceptance=share.predicted_acceptance,
            reservation_id=self._ids.new(),
            throughput_mbps=sla.throughput_mbps,
            site=sla.site,
            claims=provider.declared(sla.site) or None,
            price=None if sla.max_cost is None else spec.price,
            availability=sla.availability and spec.availability,
        )

    def _terms(self, plan: Plan) -> Sla:
        """What is left of the SLA for the domains that are planned.

        The other domains count at the terms at which they were reserved, so a later edit of a
        provider cannot keep a slice from being healed elsewhere.
        """
        sla = self._advisor.in_force(plan.sla, plan.pins)
        if not (plan.beside or plan.excluded):
            return sla
        if sla.delay_ms <= 0:
            raise InfeasibleError("the other domains leave it no delay", "delay_ms")
        specs = {id: each.spec for id, each in self._registry.providers.items()}
        others = {held.provider for held in plan.beside}
        excluded = {*(sla.exclude or ()), *plan.excluded}
        excluded.update(
            id for id, spec in specs.items() if others.intersection(spec.no_interconnect)
        )
        prices: dict[str, float] = {}
        shares: dict[str, float] = {}
        for held in plan.beside:
            spec = specs[held.provider]
            excluded.update(spec.no_interconnect)
            price = spec.price if held.price is None else held.price
            prices[held.domain] = max(price, prices.get(held.domain, 0))
            share = (held.availability or spec.availability) / 100
            shares[held.domain] = min(share, shares.get(held.domain, 1))
        # A share can be smaller than any budget. It is planned as the smallest, and cut afterwards.
        left = {"exclude": sorted(excluded), "delay_ms": max(sla.delay_ms, limits.MIN_BUDGET_MS)}
        if sla.max_cost is not None:
            # The last factor forgives rounding, as the planner does in a whole sum.
            left["max_cost"] = max(sla.max_cost * (1 + 1e-13) - math.fsum(prices.values()), 0)
        if sla.availability:
            left["availability"] = min(sla.availability / math.prod(shares.values()), 100)
        return sla.model_copy(update=left)

    async def _may_clear(self, plan: Plan) -> bool:
        """Drains end, providers are added and estimates change; a booking's own terms do not."""
        try:
            await self._advisor.plan_ahead(self._advisor.in_force(plan.sla, plan.pins))
        except InfeasibleError as error:
            return error.constraint in ("providers", "min_acceptance")
        return True

    def newly_asked(self, planned: Planned, entries: Mapping[str, Entry]) -> list[Provider]:
        new = (held for held in planned.reservations if held.reservation_id not in entries)
        return [self._registry.providers[held.provider] for held in new]

    def room_for(
        self, asked: list[Provider], lane: Lane, after_ends: bool
    ) -> Awaitable[object] | None:
        """Return what a first attempt has to wait for, before it takes room at any provider."""
        if lane.priority is Priority.CLIENT:
            for provider in asked:
                if provider.backlog.attempts[lane] >= self._most_per_client:
                    raise OverloadedError(
                        f"{self._most_per_client} of your requests are waiting for {provider.id}"
                    )
        elif full := next((each for each in asked if each.backlog.free(lane) <= 0), None):
            return full.backlog.wait(lane)
        elif lane.priority is Priority.START and not after_ends:
            ends = [task for each in asked for task in each.gate.releases]
            return asyncio.wait(ends) if ends else None
        return None


def _higher(first: Mapping[str, Load], second: Mapping[str, Load]) -> dict[str, Load]:
    both = ((id, x, first.get(id, x)) for id, x in second.items())
    return {**first, **{id: Load(max(x[0], y[0]), max(x[1], y[1])) for id, x, y in both}}


def _asks(reservations: Iterable[Reservation]) -> Sequence[planning.Ask]:
    return tuple(planning.Ask(held.provider, held.delay_ms) for held in reservations)


def _asked(plan: planning.Plan) -> list[str]:
    return [share.provider for share in plan.allocations if not share.kept]
