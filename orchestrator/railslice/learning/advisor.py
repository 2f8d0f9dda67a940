"""Plans for the API's SLAs, from the newest snapshot and around providers that are down."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from railslice import planning
from railslice.errors import InvalidFieldError
from railslice.learning.answers import answer_with, mark_down
from railslice.learning.diary import Diary, Need, Room
from railslice.learning.learner import Learner
from railslice.learning.method import Method
from railslice.learning.staleness import Staleness
from railslice.planning import InfeasibleError, Progress
from railslice.providers.claims import Claims
from railslice.providers.registry import Registry
from railslice.records import Ask, Entry
from railslice.store.load import LoadLedger
from railslice.store.observations import Observation
from railslice_proto import limits, plans

_Result = TypeVar("_Result")

_MOST_LISTED = 10


class Advisor:
    def __init__(
        self, learner: Learner, registry: Registry, load: LoadLedger, claims: Claims, method: Method
    ) -> None:
        self.claims = claims
        self._load = load
        self._staleness = Staleness(learner.heard_at)
        self._learner = learner
        self._registry = registry
        self._as_published = method.preset == "paper"
        self._method = method
        self._thread = ThreadPoolExecutor(1, "planner")

    def close(self) -> None:
        self._thread.shutdown()

    def check(self, sla: plans.SlaOptions) -> None:
        """Name a domain or provider that does not exist, so that a typo is not a refusal."""
        registry = self._registry
        for domain in sla.domains or ():
            if domain not in registry.domains:
                known = ", ".join(list(registry.domains)[:_MOST_LISTED]) or "none"
                raise InvalidFieldError("domains", f"unknown domain {domain!r}; there are: {known}")
        for field, provider_ids in (("pin", sla.pin), ("exclude", sla.exclude)):
            for provider_id in provider_ids or ():
                if provider_id not in registry.providers:
                    raise InvalidFieldError(field, f"unknown provider {provider_id!r}")
        self.check_pins(sla)

    def check_pins(self, sla: plans.SlaOptions) -> None:
        for id in sla.pin or ():
            provider = self._registry.providers.get(id)
            if provider and sla.domains and provider.spec.domain not in sla.domains:
                raise InvalidFieldError("pin", f"{id!r} serves none of the slice's domains")

    def check_site(self, sla: plans.SlaOptions) -> None:
        if obstacle := self._site_obstacle(sla):
            raise InvalidFieldError("site", obstacle)

    def _site_obstacle(self, sla: plans.SlaOptions) -> str | None:
        registry = self._registry
        if not (elsewhere := registry.not_serving(sla.site)):
            return None
        for domain in sla.domains or registry.domains:
            members = registry.domains.get(domain, frozenset())
            allowed = members.intersection(sla.pin or ()) or members
            if allowed and allowed <= elsewhere:
                served = [name for name, ids in registry.sites.items() if ids & allowed]
                whom = f"{'provider' if allowed == members else 'pinned provider'} in {domain!r}"
                wanted = f"the site {sla.site!r}" if sla.site else "a slice without a site"
                return f"no {whom} serves {wanted}; there are: {', '.join(served[:_MOST_LISTED])}"
        return None

    async def snapshot(self, room: Room | None = None) -> planning.Snapshot:
        """Return the newest beliefs at the load of `room`, by default that of this moment."""
        snapshot = await self._learner.snapshot()
        if not snapshot.heeds_load:
            return snapshot
        load, site_load, _ = room or self.room_now()
        known = snapshot.providers
        return snapshot.at(
            *({id: x for id, x in each.items() if id in known} for each in (load, site_load))
        )

    def room_now(self, own: Collection[Entry] = (), site: str | None = None) -> Room:
        """What is held at this moment, without a slice's `own` part."""
        there = self._load.beside(own, site) if site else {}
        return Room(self._load.beside(own), there, frozenset())

    async def heeds_load(self) -> bool:
        return (await self._learner.snapshot()).heeds_load

    async def plan(
        self,
        sla: plans.Sla,
        *,
        explore: bool = False,
        avoid: Sequence[frozenset[str]] = (),
        progress: Progress | None = None,
        attempts_left: int,
        snapshot: planning.Snapshot,
        for_real: bool = False,
        closed: Mapping[str, str] | None = None,
    ) -> planning.Plan:
        """Do without the providers that are down, and then without each group in `avoid`.

        Where the SLA cannot be met so, those wishes are dropped, from the last to the first.
        Real requests, which explore or retry, also avoid those that are cooling down. Only a plan
        that is `for_real` may test a stale estimate. Those in `closed` are given no new ask, each
        for the reason that it names.
        """
        terms = self.translate(sla)
        # The last attempt spares nobody, so that no request is lost for the sake of room.
        ahead, quick = attempts_left > 1, self.is_quick(terms)
        find = partial(
            snapshot.plan, progress=progress, look_ahead=ahead, attempts_left=attempts_left
        )

        async def plan(unavailable: frozenset[str], explore: bool) -> planning.Plan:
            work = partial(find, terms, unavailable=unavailable, explore=explore)
            return await self.run(work, quick)

        fallbacks = self._fallbacks(sla, avoid, closed or ())
        heeds, avoided = (explore or progress) and not self._as_published, fallbacks[0]
        for unavailable in fallbacks:
            try:
                cooling = heeds and unavailable is avoided
                best = cooling and await self._heeding_cooldown(
                    plan, sla, avoided, explore, progress
                )
                return best or await plan(unavailable, explore)
            except InfeasibleError as error:
                obstacle = error
        if for_real and obstacle.constraint == "min_acceptance":
            likeliest = partial(
                find, replace(terms, min_acceptance=None), look_ahead=False, attempts_left=1
            )
            if trial := await self._trial(likeliest, avoided, terms.min_acceptance or 0):
                return trial
        for domain in terms.domains or ():
            if closed and (allowed := self.allowed(sla, domain)) and allowed <= closed.keys():
                raise InfeasibleError(
                    "; ".join(closed[id] for id in sorted(allowed)[:_MOST_LISTED]), "providers"
                )
        raise obstacle

    def is_quick(self, sla: planning.Sla) -> bool:
        searches = sla.availability or sla.min_acceptance or sla.max_cost is not None
        return self._method.is_quick and not searches and self._registry.all_interconnect

    async def _trial(
        self,
        likeliest: Callable[..., planning.Plan],
        avoided: frozenset[str],
        min_acceptance: float,
    ) -> planning.Plan | None:
        """Return a plan that only stale estimates keep short of `min_acceptance`, or None."""
        if not (stale := self._staleness.stale(self._registry.providers)):
            return None
        with suppress(InfeasibleError):
            best = await self.run(partial(likeliest, unavailable=avoided))
            weakest = min(best.allocations, key=lambda share: share.predicted_acceptance)
            if weakest.provider not in stale:
                # Its domain may have others that look worse only by what they said long ago.
                fresh = self._registry.domains.get(weakest.domain, frozenset()) - stale
                best = await self.run(partial(likeliest, unavailable=avoided | fresh))
            if self._staleness.claim(best, min_acceptance):
                return best
        return None

    async def _heeding_cooldown(
        self,
        plan: Callable[[frozenset[str], bool], Awaitable[planning.Plan]],
        sla: plans.Sla,
        avoided: frozenset[str],
        explore: bool,
        progress: Progress | None,
    ) -> planning.Plan | None:
        """Return None if the cooldown leaves no hope."""
        cooldown = self._learner.cooldown
        # The planner itself weighs what this request was refused.
        own = {ask.provider for ask in progress.refused} if progress else set()
        shunned = self._avoiding(sla, avoided, cooldown.cooling(retry=bool(progress)) - own)
        best = None
        try:
            best = await plan(shunned, explore)
            if explore and any(cooldown.just_refused(share.provider) for share in best.allocations):
                # A trial ends at its first refusal, not only once that is learnt.
                best = await plan(shunned, False)
        except InfeasibleError:
            if best is None and shunned == avoided:
                # The cooldown had no part in this, so the same search need not run again.
                raise
            return None
        if best.hopeless and shunned != avoided:
            return None
        asked = (share.provider for share in best.allocations)
        cooldown.expect(id for id in asked if id not in self._learner.recent)
        return best

    async def suffices(self, sla: plans.Sla, held: Sequence[planning.Ask]) -> bool:
        """Say whether the held asks meet `sla` as they are."""
        snapshot = await self._learner.snapshot()
        try:
            return snapshot.suffices(self.translate(sla), held)
        except InfeasibleError:
            return False

    def answered(self, ask: Ask, own: Collection[Entry]) -> Observation:
        """Heed an accept or a refusal at once, and return it for the log."""
        held, accepted = ask.reservation, ask.outcome == "accepted"
        load = self._load.met_by(ask, own)
        self._learner.cooldown.answered(held.provider, held.predicted_acceptance, accepted, load)
        asked = held.provider, held.delay_ms, accepted, held.throughput_mbps or 0, held.site
        whole = Observation(*asked, time.time(), load.slices, round(load.throughput_mbps, 6))
        if not held.site:
            return whole
        slices, throughput_mbps = self._load.met_by(ask, own, held.site)
        return whole._replace(site_slices=slices, site_mbps=round(throughput_mbps, 6))

    async def plan_ahead(self, sla: plans.Sla) -> planning.Plan:
        """Plan for a later time, by which today's drains and today's load may well be over."""
        snapshot = await self._learner.snapshot()
        return await self.run(partial(snapshot.plan, self.translate(sla), look_ahead=False))

    async def smallest_budget(
        self, sla: plans.Sla, refusals: Sequence[plans.Allocation] = (), own: Collection[Entry] = ()
    ) -> float | None:
        """Return the smallest budget that is likely to succeed, if it is larger than this one.

        There is none if throughput or room may be what binds, since more delay would not help then.
        Nor is there with a user's solver, which may not find the plan that the budget rests on.
        """
        if self._method.solver:
            return None
        snapshot, accepting = (
            await self.snapshot(self.room_now(own, sla.site)),
            self._learner.accepting,
        )
        needed_mbps = sla.throughput_mbps or 0
        may_be_full = needed_mbps or snapshot.heeds_load
        if may_be_full and any(map(self._has_accepted_as_tight, refusals)):
            return None
        # Of a provider that has never accepted as much, the models could only repeat their prior.
        unproven = (id for id in self._registry.providers if accepting.get(id, -1) < needed_mbps)
        find = partial(snapshot.smallest_budget, unavailable=self.avoided(sla).union(unproven))
        try:
            terms = self.translate(sla)
            budget = await self.run(partial(find, terms))
            thin = replace(terms, throughput_mbps=None)
            least = await self.run(partial(find, thin)) if needed_mbps else budget
        except InfeasibleError:
            return None
        return budget if budget and least and min(budget, least) > sla.delay_ms else None

    def _has_accepted_as_tight(self, refused: plans.Allocation) -> bool:
        recent = self._learner.recent.get(refused.provider, ())
        return any(each.accepted and each.delay_ms <= refused.delay_ms for each in recent)

    async def advise(
        self, request: plans.PlanRequest, down: Mapping[str, str], diary: Diary
    ) -> plans.Plan:
        """Answer a what-if question. `down` has the cause of each provider's outage."""
        self.check(request)
        self.check_site(request)
        request.objective = request.objective or self._method.objective
        sla, attempts = self.translate(request), self._method.max_attempts
        closed = await self.claims.closed(request.site)
        room = diary.room(Need("", sla, time.time(), math.inf, attempts, {}, {}))
        snapshot, avoid = await self.snapshot(room), [frozenset(down), room.full]
        best = await self.plan(
            request, avoid=avoid, attempts_left=attempts, snapshot=snapshot, closed=closed
        )
        chosen = [allocation.provider for allocation in best.allocations]
        avoided = self.avoided(request).difference(chosen).union(down, closed)
        outages = {id: down[id] for id in chosen if id in down}
        count = 0 if outages else request.runners_up
        work = partial(answer_with, snapshot, sla, best, count, avoided)
        answer = await self.run(work, quick=not count)
        if outages:
            mark_down(answer, outages)
        elif best.hopeless:
            answer.suggested_delay_ms = await self.smallest_budget(request)
            members = (self._registry.domains.get(name, ()) for name in sla.domains or ())
            if missed := sorted(id for ids in members for id in ids if id in down):
                names = ", ".join(missed[:_MOST_LISTED])
                answer.warnings.append(f"The plan does without providers that are down: {names}.")
        for id in chosen:
            provider = self._registry.providers.get(id)
            health = provider and provider.gate.health
            if id not in down and health and health.suspect and health.last_error:
                answer.warnings.append(
                    f"{id} is failing, which the prediction leaves out: {health.last_error}"
                )
        if points := request.curve_points:
            largest = min(2 * request.delay_ms, limits.MAX_DELAY_MS)
            budgets = [max(largest * (n + 1) / points, limits.MIN_BUDGET_MS) for n in range(points)]
            sweep = partial(snapshot.acceptance_by_budget, sla, budgets, unavailable=avoided)
            try:
                chances = await self.run(sweep)
            except InfeasibleError:
                # No plan can do without a provider that is down.
                chances = [0.0] * points
            answer.curve = [
                plans.BudgetPoint(delay_ms=budget, predicted_acceptance=acceptance)
                for budget, acceptance in zip(budgets, chances, strict=True)
            ]
        return answer

    async def run(self, work: Callable[[], _Result], quick: bool = False) -> _Result:
        """Quick work costs less than the hop to a thread; other work must not stall the loop."""
        if quick:
            return work()
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def in_force(self, sla: plans.Sla, pins: Mapping[str, str]) -> plans.Sla:
        """Leave out the pins that have gone, as long as each pinned domain keeps one."""
        if not sla.pin:
            return sla
        now = {id: each.spec.domain for id, each in self._registry.providers.items()}
        left: list[str] = []
        for domain in sla.domains or ():
            # A pin whose domain is not on record may have been in any.
            named = [id for id in sla.pin if pins.get(id, now.get(id, domain)) == domain]
            there = [id for id in named if now.get(id) == domain]
            if named and not there:
                what = "serves none of its domains any more" if named[0] in now else "is gone"
                raise InfeasibleError(f"the pinned provider {named[0]!r} {what}", "pin")
            left += there
        return sla.model_copy(update={"pin": left or None})

    def eligible(self, sla: plans.Sla, domain: str) -> frozenset[str]:
        members = self._registry.domains.get(domain, frozenset())
        pinned = members.intersection(sla.pin or ()) or members
        return pinned.difference(self._registry.not_serving(sla.site), sla.exclude or ())

    def allowed(self, sla: plans.Sla, domain: str) -> frozenset[str]:
        """The providers that may be asked for a new reservation."""
        return self.eligible(sla, domain) - self._registry.draining

    def _closed_to(self, sla: plans.Sla) -> frozenset[str]:
        return self._registry.draining | self._registry.not_serving(sla.site)

    def _fallbacks(
        self, sla: plans.Sla, avoid: Sequence[frozenset[str]], closed: Iterable[str] = ()
    ) -> list[frozenset[str]]:
        """Who is unavailable to each try at a plan: first with all wishes met, last with none."""
        steps = [self._closed_to(sla).union(closed)]
        for wish in (self._registry.down, *avoid):
            if (more := self._avoiding(sla, steps[-1], wish)) != steps[-1]:
                steps.append(more)
        return steps[::-1]

    def avoided(self, sla: plans.Sla) -> frozenset[str]:
        return self._fallbacks(sla, ())[0]

    def _avoiding(
        self, sla: plans.Sla, avoided: frozenset[str], doubtful: frozenset[str]
    ) -> frozenset[str]:
        """Add the `doubtful` to the `avoided`, in each domain that has somebody else."""
        for domain in (sla.domains or self._registry.domains) if doubtful else ():
            if (left := self.allowed(sla, domain) - avoided) - doubtful:
                avoided |= left & doubtful
        return avoided

    def translate(self, sla: plans.Sla) -> planning.Sla:
        """A stored SLA may name providers and domains that have gone or moved since."""
        registry = self._registry
        domains = tuple(sla.domains or registry.domains)
        if not domains:
            raise InfeasibleError("no provider is registered", "providers")
        for domain in domains:
            if domain not in registry.domains:
                raise InfeasibleError(f"no provider is registered in {domain!r}", "providers")
        if gone := [id for id in sla.pin or () if id not in registry.providers]:
            raise InfeasibleError(f"the pinned provider {gone[0]!r} is gone", "pin")
        if obstacle := self._site_obstacle(sla):
            raise InfeasibleError(obstacle, "providers")
        elsewhere = registry.not_serving(sla.site)
        excluded = [id for id in sla.exclude or () if id in registry.providers]
        return planning.Sla(
            delay_ms=sla.delay_ms,
            domains=domains,
            site=sla.site,
            throughput_mbps=sla.throughput_mbps,
            availability=sla.availability,
            max_cost=sla.max_cost,
            min_acceptance=sla.min_acceptance,
            objective=sla.objective or "likeliest",
            pin=tuple(id for id in sla.pin or () if id not in elsewhere),
            exclude=(*excluded, *sorted(elsewhere.difference(excluded))),
        )
