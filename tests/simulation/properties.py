"""The seven properties, judged by the public API against the ledger and the controllers.

1. Nothing is orphaned, lost, doubled or wrongly released.
2. A write that was acknowledged stands until a later one replaces it.
3. A slice that could be served is served in time, whatever stays broken elsewhere.
4. Calls to controllers die down when nothing changes.
5. Reports are true.
6. A reader of the events can rebuild every slice's state, SLA and providers.
7. No confirmed booking is silently unserved, and no capacity or quota is exceeded.

The ledger judges each release as it happens, and the reader each event.
"""

import asyncio
import math
import time
from collections import Counter

from tests.simulation.controllers import Faults
from tests.simulation.ledger import ANY, moment
from tests.simulation.reader import essence

HOLDING = ("active", "degraded")
_ENDED = ("releasing", "released", "failed")
_FIELDS = ("delay_ms", "throughput_mbps", "domains", "site", "pin", "end_time")
# The longest pause between two rounds at a start or a repair.
_ROUND_S = 30
_MEASURED_WITHIN_S = 240


async def check_safety(world):
    """What holds at every instant. Return the slices, if the service answers."""
    ledger, read_at = world.ledger, world.loop.time()
    answer = await world.call("GET", "/v1/slices?limit=1000", quiet=True)
    if answer.status != 200:
        return None
    views = answer.body["items"]
    by_name = {each.name: each for each in ledger.slices}
    for name, count in Counter(view["name"] for view in views).items():
        if name and count > 1 and not by_name[name].postdates_backup:
            world.fail(1, f"one request for {name!r} has made {count} slices")
    for view in views:
        slice_ = ledger.by_id.get(view["id"]) or by_name.get(view["name"])
        if slice_ and slice_.id in (None, view["id"]):
            _check_slice(world, slice_, view, read_at)
        _check_allocations(world, view)
    ids = {view["id"] for view in views}
    for each in ledger.slices:
        told = each.writes[0].made and each.writes[0].answered_at < read_at
        if told and each.id not in ids:
            world.fail(1, f"{each.id} was acknowledged, and is gone")
    return views


def _check_slice(world, slice_, view, read_at):
    id, state, deletion = view["id"], view["state"], slice_.deletion
    if slice_.writes[0].made is False and state in HOLDING:
        world.fail(1, f"{id} is {state}, although its client was refused")
    if deletion and deletion.made and deletion.answered_at < read_at and state not in _ENDED:
        world.fail(2, f"{id} is {state}, although its deletion was acknowledged")
    if state in _ENDED and slice_.promised and not world.ledger.may_have_ended(slice_):
        pins_or_prices = state == "failed" and world.edits and not _had_a_choice(world, view)
        # To a recovery, a slice that every controller has forgotten looks like a deleted one.
        vanished = world.counts["restores"] and all(
            world.ledger.gone[id, x] for x in view["domains"]
        )
        unknowable = vanished or slice_.postdates_backup or world.ledger.is_hidden(id)
        if not (pins_or_prices or unknowable):
            world.fail(1, f"{id} is {state} before its time: {view['reason']}")
    _check_outcomes(world, slice_, view)
    if slice_.id:
        world.ledger.saw(slice_, view)
    for name in _FIELDS if slice_.writes[0].made is not False else ():
        read = moment if name == "end_time" else lambda value: value
        allowed = slice_.values(name, read_at)
        if ANY not in allowed and read(view[name]) not in map(read, allowed):
            world.fail(2, f"{id} has {name} {view[name]}, where the last writes say {allowed}")


def _check_outcomes(world, slice_, view):
    id, last, restored = view["id"], view.get("last_change"), world.counts["restores"]
    if last and view["changing"] != (last["outcome"] == "pending"):
        world.fail(
            5, f"{id} has changing: {view['changing']}, and a change that is {last['outcome']}"
        )
    for write in slice_.writes if last and last["outcome"] != "pending" else ():
        if write.change_id == last["id"] and write.made is None:
            if last["outcome"] == "interrupted" and "no plan" not in last["reason"]:
                world.fail(2, f"a change of {id} got 202, and was then dropped")
            write.made, write.known_at = last["outcome"] == "made", world.loop.time()
    told = slice_.writes[0].made and not view["start_time"]
    if view["state"] == "failed" and told and not (view["verdict"] or restored or world.edits):
        world.fail(2, f"{id} got 202, and was then dropped: {view['reason']}")
    if view["attempts"] > view["max_attempts"]:
        world.fail(4, f"{id} has had {view['attempts']} attempts")
    for answer in view["verdict"] or ():
        refusal = answer["provider"], answer["delay_ms"], False
        if answer["outcome"] == "refused" and not (world.ledger.decisions[refusal] or restored):
            world.fail(5, f"{answer['provider']} is said to have refused {id}, and never did")


def _had_a_choice(world, view):
    """Whether every domain that a booking has pins in still has one that was never removed."""
    kept = {id.partition("-")[0] for id in view["pin"] or () if id not in world.removed}
    return not view["max_cost"] and {id.partition("-")[0] for id in view["pin"] or ()} <= kept


def _check_allocations(world, view):
    id, held = view["id"], view["allocations"]
    domains = [each["domain"] for each in held]
    if view["state"] == "degraded" and len(held) < len(view["domains"]):
        world.suspected.add(id)
    if len(set(domains)) < len(domains) or (
        view["state"] == "active" and domains != view["domains"]
    ):
        world.fail(1, f"{id} is {view['state']} in {view['domains']}, and holds {domains}")
    if sum(each["delay_ms"] for each in held) > view["delay_ms"] * (1 + 1e-9):
        world.fail(2, f"the shares of {id} exceed its budget")
    if world.counts["restores"]:
        return
    for domain in view["domains"] if view["state"] == "released" else ():
        for at, order in world.ledger.holdings(id, domain):
            if at.findable and at.id not in world.forced:
                world.fail(1, f"{id} is released, and {at.id} holds {order.reservation_id} for it")
    if not world.edits and len(held) > (view["max_cost"] or math.inf):
        world.fail(2, f"{id} costs more than it may")
    for each in held:
        pins = [x for x in view["pin"] or () if x.startswith(each["domain"])]
        order = world.controllers[each["provider"]].held.get(each["reservation_id"])
        if pins and each["provider"] not in pins:
            world.fail(2, f"{id} is pinned to {pins}, and is held at {each['provider']}")
        if each["provider"] in (view["exclude"] or ()):
            world.fail(2, f"{id} is held at {each['provider']}, which it excludes")
        if order and (order.throughput_mbps or 0) < (view["throughput_mbps"] or 0):
            world.fail(2, f"{id} has less throughput at {each['provider']} than it was told")
        if order and order.site != view["site"]:
            world.fail(2, f"{id} is held at another site by {each['provider']}")


async def check_evacuation(world, id, evacuation, began_at):
    """Call this when an evacuation is first seen to have finished."""
    answer = await world.call("GET", f"/v1/slices?provider={id}&limit=1000", quiet=True)
    if answer.status != 200 or world.undrained_at.get(id, 0) > began_at:
        return
    if world.counts["restores"]:
        return
    listed = {each["slice_id"] for each in evacuation["stuck"]}
    listed.update(evacuation.get("unreleased", ()))
    left = {x["id"] for x in answer.body["items"] if x["state"] != "releasing"}
    at = world.controllers[id]
    if at.findable:
        left.update(x.slice_id for r, x in at.held.items() if r not in world.ledger.written_off)
    for slice_id in sorted(left - listed):
        world.fail(5, f"the evacuation of {id} has finished, and does not list {slice_id}")


class Outlook:
    """What can be asked of the service once the faults that remain are there for good."""

    def __init__(self, world, providers):
        self._world, self._providers = world, {each["id"]: each for each in providers}

    def answers(self, id):
        faults = self._world.controllers[id].faults
        return id in self._providers and not (faults.silent or faults.flap_s)

    def shows_losses(self, id):
        return self.answers(id) and not self._world.controllers[id].faults.cut

    def allowed(self, view, domain):
        pins = [id for id in view["pin"] or () if id.startswith(domain)]
        return [
            id
            for id, each in self._providers.items()
            if each["domain"] == domain and id in (pins or [id]) and not each["draining"]
            if id not in (view["exclude"] or ())
            if not each["sites"] or view["site"] in each["sites"]
        ]

    def takers(self, view, domain):
        """The providers that would accept it. Under a `max_cost`, only the cheapest is sure to."""
        at, prices = self._world.controllers, self._providers
        return [
            id
            for id in self.allowed(view, domain)
            if self.answers(id) and not at[id].faults.full and at[id].faults.provision_s < math.inf
            if not at[id].faults.least_ms
            if not view["max_cost"] or (prices[id]["price"] == 1 and not self._world.edits)
        ]

    def may_stall(self, view, domain):
        """Whether an ask may have to run into its deadline first."""
        at = self._world.controllers.values()
        return any(
            x.domain == domain and (x.faults.provision_s == math.inf or not self.answers(x.id))
            for x in at
        )


async def survey(world):
    views = await check_safety(world)
    providers = await world.call("GET", "/v1/providers", quiet=True)
    if views is None or providers.status != 200:
        world.fail(3, "the service does not answer")
        return [], None
    for each in providers.body["items"]:
        if world.drains.get(each["id"]) not in (None, each["draining"]):
            world.fail(2, f"{each['id']} has draining: {each['draining']}, against the last write")
    await _check_bookings(world, views)
    return views, Outlook(world, providers.body["items"])


async def _check_bookings(world, views):
    """One that the controllers' journals show was never served must be reported as unserved."""
    ledger, now = world.ledger, time.time()
    missed = {
        view["id"]
        for view in views
        if view["history"][0]["state"] == "scheduled" and view["state"] not in HOLDING
        if (moment(view["start_time"]) or now)
        < now - 60
        < (moment(view["end_time"]) or math.inf) - 120
        if not all((view["id"], domain) in ledger.first_held for domain in view["domains"])
        if (slice_ := ledger.by_id.get(view["id"])) and not slice_.deletion
        if view["state"] != "failed" or now - moment(view["history"][-1]["at"]) < 3000
    }
    if missed and not world.counts["restores"]:
        listed = await world.call("GET", "/v1/slices?unserved=true&limit=1000", quiet=True)
        stats = await world.call("GET", "/v1/stats", quiet=True)
        served = {x["id"] for x in await check_safety(world) or () if x["state"] in HOLDING}
        for id in sorted(missed - served - {each["id"] for each in listed.body["items"]}):
            world.fail(7, f"{id} has missed its start, and is not listed as unserved")
        if stats.body["unserved"] < len(missed - served):
            world.fail(7, f"{len(missed)} bookings have missed their start, and fewer are counted")
        world.counts["unserved bookings"] += len(missed)


def _is_held(world, allocation):
    return allocation["reservation_id"] in world.controllers[allocation["provider"]].held


def _is_due(view):
    return view["state"] in (*HOLDING, "reserving") or (
        view["state"] == "scheduled" and moment(view["start_time"]) < time.time()
    )


def _was_due_before(view, since):
    return (moment(view["start_time"]) or 0) < since


def unserved(world, views, outlook, since, patient):
    """`since` is when faults stopped. `patient` says that asks have had time to run out."""
    for view in views:
        id, state = view["id"], view["state"]
        if state not in _ENDED and (moment(view["end_time"]) or math.inf) < time.time() - 10:
            yield f"{id} is {state} after its end time"
        for each in view["pending"]:
            if (moment(each["deadline"]) or math.inf) < time.time() - 30:
                yield f"{id} waits for {each['provider']} after its deadline"
        if not (_is_due(view) and _was_due_before(view, since)):
            continue
        sure = [
            domain
            for domain in view["domains"]
            if outlook.takers(view, domain) and (patient or not outlook.may_stall(view, domain))
        ]
        if sure == view["domains"] and (state not in HOLDING or view["changing"]):
            # A change may be to other domains, and have its own reasons to wait.
            stalls = any(outlook.may_stall(view, domain) for domain in world.domains)
            if patient or not (view["changing"] and stalls):
                yield f"{id} could be served, and still waits: {view['reason']}"
        if state in HOLDING:
            yield from _unserved_domains(world, view, outlook, sure)


def _unserved_domains(world, view, outlook, sure):
    id, held = view["id"], {each["domain"]: each for each in view["allocations"]}
    for domain in sure:
        allocation = held.get(domain)
        provider = allocation and world.controllers[allocation["provider"]]
        if allocation is None:
            # Where a listing is cut short, a slice is rebuilt now and then, and is held meanwhile.
            if not any(at.faults.cut for at, _ in world.ledger.holdings(id, domain)):
                yield f"{id} could be healed in {domain}, and is not: {view['reason']}"
        elif not _is_held(world, allocation) and outlook.shows_losses(provider.id):
            yield f"{id} is not held in {domain}, and nothing is done about it"
        elif world.settings.auto_move and _is_seen_silent(world, provider.faults):
            yield f"{id} could have left {provider.id}, which keeps going silent"


def _is_seen_silent(world, faults):
    return faults.silent or (faults.flap_s > 10 and world.settings.audit_interval <= 6)


def check_flags(world, views, outlook):
    """Say whether every slice is being served."""
    all_served = True
    for view in views:
        id, causes = view["id"], (view["at_risk"] or {}).get("causes", [])
        all_served &= view["state"] != "degraded"
        for each in view["allocations"]:
            at = world.controllers[each["provider"]]
            down = any(x["kind"] == "provider-down" and x["provider"] == at.id for x in causes)
            if at.faults.silent and not down:
                world.fail(5, f"{id} is not flagged, although {at.id} is silent")
            if down and outlook.answers(at.id):
                world.fail(5, f"{id} is flagged, although {at.id} answers")
            if not _is_held(world, each) and outlook.shows_losses(at.id):
                world.fail(5, f"{id} shows an allocation that {at.id} does not hold")
            all_served &= _is_held(world, each) and not at.faults.silent
            overrun = any(x["kind"] == "share-overrun" and x["provider"] == at.id for x in causes)
            measured = world.loop.time() - world.ledger.asked_at.get(
                each["reservation_id"], math.inf
            )
            # The service forgives 0.01 ms, which is more than a token share can be overrun by.
            measured *= each["delay_ms"] > 0.01
            if at.faults.overrun and at.findable and measured > _MEASURED_WITHIN_S and not overrun:
                world.fail(5, f"{id} is not flagged, although {at.id} overruns its share")
        for domain in set(view["domains"]) - {each["domain"] for each in view["allocations"]}:
            seen = getattr(world.ledger.by_id.get(id), "seen_allocations", ())
            for at, order in (
                world.ledger.holdings(id, domain) if view["state"] == "degraded" else ()
            ):
                shown = outlook.shows_losses(at.id) and not (
                    at.faults.lag_s or at.faults.undeletable
                )
                if shown and order.reservation_id in seen and at.id not in world.forced:
                    world.fail(
                        5, f"{id} is said to lack {domain}, where {at.id} holds and lists it"
                    )
        overruns = [x for x in causes if x["kind"] == "budget-overrun"]
        if any(each["delivered_ms"] <= view["delay_ms"] for each in overruns):
            world.fail(5, f"{id} is said to overrun a budget that it keeps")
        whole = len(view["allocations"]) == len(view["domains"])
        if view["state"] == "degraded" and whole and not overruns:
            world.fail(5, f"{id} is degraded for no reason")
        started_s = time.time() - (moment(view["start_time"]) or math.inf)
        all_served &= not (view["state"] == "reserving" and started_s > 10 and not view["pending"])
    return all_served


async def check_tidiness(world, views, outlook):
    """Say whether all that has ended is released."""
    ledger = world.ledger
    leaks = (await world.call("GET", "/v1/leaks?limit=1000", quiet=True)).body["items"]
    excused = ledger.written_off | (ledger.unknown - ledger.listed)
    for each in leaks:
        id, at = each["reservation_id"], world.controllers[each["provider"]]
        if not at.findable:
            excused.add(id)
        elif outlook.answers(at.id) and not at.faults.undeletable and id not in ledger.written_off:
            world.fail(5, f"{id} is called a leak, although it can be found and released")
    # Work that is under way, or is tried again and again, holds more for a moment.
    excused |= {x["reservation_id"] for view in views for x in view["allocations"]}
    busy = {view["id"] for view in views if view["pending"]}
    lacking = {
        (view["id"], domain)
        for view in views
        if view["state"] == "degraded"
        for domain in set(view["domains"]) - {each["domain"] for each in view["allocations"]}
    }
    blocked, now = set(), world.loop.time()
    for at in world.controllers.values():
        for id, order in at.held.items():
            if id in excused or order.slice_id in busy or (order.slice_id, at.domain) in lacking:
                continue
            if not outlook.answers(at.id) or at.faults.undeletable:
                blocked.add(order.slice_id)
            elif now - ledger.asked_at[id] > 60 and not (at.faults.cut or at.id in world.forced):
                world.fail(1, f"{at.id} holds {id} for {order.slice_id}, which does not use it")
    stuck = [view for view in views if view["state"] == "releasing"]
    sound = all(
        outlook.answers(x.id) and not x.faults.undeletable for x in world.controllers.values()
    )
    for view in stuck:
        ended_s = time.time() - moment(view["end_time"] or view["created_at"])
        if sound and not 0 <= ended_s < 60:
            world.fail(3, f"{view['id']} is still being released: {view['reason']}")
    return not any(view["id"] in blocked and not view["end_time"] for view in stuck)


async def check_status(world, views):
    """Call this when something is wrong. If it is put right just then, it proves nothing."""
    status = await world.command("status")
    if (status is None or status["ok"]) and await check_safety(world) == views:
        world.fail(5, "`railslice status` says that nothing is wrong")


async def check_reader(world, views):
    """An event may be on its way, so only a slice that stays as it is can be judged."""

    def essences(views):
        return {view["id"]: essence(view["state"], view, view["allocations"]) for view in views}

    await asyncio.sleep(1)
    known, later = dict(world.reader.slices), essences(await check_safety(world))
    for id, truth in essences(views).items():
        if truth == later[id] != known.get(id):
            world.fail(6, f"the reader takes {id} for {known.get(id)}, and it is {truth}")


def check_evacuated(world, id, watch, views, outlook):
    """For an evacuation that began in the calm."""
    domain = world.controllers[id].domain
    if not watch.done():
        world.fail(3, f"the evacuation of {id} does not end")
    elif evacuation := watch.result():
        reasons = {each["slice_id"]: each["reason"] for each in evacuation["stuck"]}
        for view in views:
            allowed, there = outlook.allowed(view, domain), view["id"] in reasons
            if there and allowed and allowed == outlook.takers(view, domain):
                world.fail(3, f"{view['id']} could have left {id}: {reasons[view['id']]}")


def check_quiet(world, before, after, calls, seconds):
    """`before` and `after` are the slices at both ends of a spell in which nothing changed."""

    def is_restless(view):
        unfinished = view["state"] in ("reserving", "degraded", "releasing") or view["pending"]
        return unfinished or (view["at_risk"] and world.settings.auto_move)

    earlier, at = {view["id"]: view for view in before}, world.controllers.values()
    live = [view for view in after if earlier[view["id"]]["state"] not in ("released", "failed")]
    restless = [x for x in live if is_restless(x) or is_restless(earlier[x["id"]])]
    asks, rounds = 0, seconds / _ROUND_S + 1
    for view in live:
        domains, attempts = len(view["domains"]), view["max_attempts"]
        faults = [each.faults for each in at if each.domain in view["domains"]]
        # A new split asks every domain, and any domain that is in trouble may have one made.
        a_round = attempts * domains * max(1, sum(x != Faults() for x in faults))
        overrun_only = all(x in (Faults(), Faults(overrun=x.overrun)) for x in faults)
        if earlier[view["id"]]["state"] == "scheduled":
            asks += a_round * (rounds + 5)
        elif any(x.flap_s for x in faults) or (view in restless and not overrun_only):
            asks += a_round * rounds
        elif any(x.cut or x.overrun for x in faults) or view in restless:
            # Rebuilds and moves get rarer each time.
            asks += a_round * (1 + math.log2(1 + seconds / 240))
    if calls["ask"] > asks:
        world.fail(4, f"{calls['ask']} reservations were asked for in {seconds:g} quiet seconds")
    stubborn = [x for x in at if x.faults.undeletable or x.faults.flap_s or x.faults.teardown_s]
    releases = 2 * calls["ask"] + sum(len(view["domains"]) + len(view["pending"]) for view in live)
    releases += sum((len(x.held) + len(after)) * (seconds / 5 + 5) for x in stubborn)
    releases += sum(len(after) * x.faults.lag_s for x in at)
    if calls["release"] > releases:
        world.fail(4, f"{calls['release']} releases were made in {seconds:g} quiet seconds")
    held = sum(1 if each.findable else 1 + len(each.held) for each in at)
    if calls["read"] > 3 * held * (seconds / world.settings.audit_interval + 2) + 6 * calls["ask"]:
        world.fail(4, f"{calls['read']} reads were made in {seconds:g} quiet seconds")
    waits = calls["ask"] + sum(len(view["pending"]) for view in before)
    if calls["poll"] > waits * (45 + seconds / 10):
        world.fail(4, f"{calls['poll']} polls were made in {seconds:g} quiet seconds")
    idle = not (
        restless or calls["ask"] or world.disk.shared or any(x.faults != Faults() for x in at)
    )
    if idle and calls["query"] > 4 * calls["read"] + 1.5 * seconds + 30 * len(live):
        world.fail(4, f"{calls['query']} queries were made in {seconds:g} idle seconds")


async def check_feedback(world, views):
    """Only what providers have decided is learnt, once; and every allocation is."""
    if world.counts["restores"]:
        return
    log = (await world.call("GET", "/v1/feedback?limit=10000", quiet=True)).body["items"]
    learnt = Counter((x["provider"], x["delay_ms"], x["accepted"]) for x in log)
    for provider, delay_ms, accepted in learnt - world.ledger.decisions:
        world.fail(5, f"{provider} is on record as deciding {accepted} on {delay_ms} ms too often")
    held = Counter((x["provider"], x["delay_ms"], True) for of in views for x in of["allocations"])
    for provider, delay_ms, _ in held - learnt:
        world.fail(5, f"it was not learnt that {provider} has accepted {delay_ms} ms")


def check_callbacks(world, views):
    states = {view["id"]: [event["state"] for event in view["history"]] for view in views}
    for each in world.ledger.slices:
        if each.callbacks is None or each.id not in states or world.counts["restores"]:
            continue
        heard = list(dict.fromkeys(each.callbacks))
        last = "active" if each.seen_active else "failed"
        if heard not in (["scheduled"], ["scheduled", last], [last], []):
            world.fail(5, f"the sink of {each.id} has heard {heard}")
        ended = states[each.id][-1] in _ENDED and not each.deletion
        if ended and len(heard) < 2 and world.counts["callbacks"] - len(each.callbacks) < 8:
            told_s = time.time() - min(each.ends())
            if told_s > 150:
                world.fail(5, f"the sink of {each.id} has only heard {heard}")
