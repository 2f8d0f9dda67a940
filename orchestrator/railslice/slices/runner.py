"""The only writer of slices: it loads one, applies events, commits, and carries out the effects.

A slice with work to do has one run in this process, which takes its events in turn. No call is made
before the state that asks for it is stored. If a commit conflicts with another replica's, the run
loads the slice again and applies the same events to that, so no answer is lost.
"""

import asyncio
import time
import uuid
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

from railslice import logs
from railslice.background import Tasks, logged
from railslice.errors import BusyError, NotFoundError, OverloadedError
from railslice.learning.advisor import Advisor
from railslice.metrics import Metrics
from railslice.providers.registry import Registry
from railslice.providers.turns import Lane, Priority
from railslice.records import Ask, Negotiation, Purpose, SliceRecord, Stored, decode
from railslice.slices.callbacks import Callbacks
from railslice.slices.calls import Asking, Calls
from railslice.slices.machine import effects, events, timing
from railslice.slices.machine.effects import Call, Effect
from railslice.slices.machine.events import Event, Permit
from railslice.slices.machine.transitions import apply, due_times, next_due
from railslice.slices.planning import Planning
from railslice.store.errors import ConflictError, QuotaError, RoomTakenError, StoreUnavailableError
from railslice.store.observations import Observation
from railslice.store.room import Limits
from railslice.store.store import Store
from railslice.store.writer import SliceWriter

# How long a release waits in a queue before that wait is stored: for a request, and otherwise.
_REQUEST_PATIENCE_S, _PATIENCE_S = 3.0, 10.0
_MOST_CONFLICTS, _CONFLICT_PAUSE_S = 12, 0.02
_OUTAGE_PAUSE_S = 1.0
_STARTS, _HEALING = Lane(Priority.START), Lane(Priority.HEAL)
_RELEASES, _CLEANUP = Lane(Priority.RELEASE), Lane(Priority.CLEANUP)
_CALLBACK = "callback"
_DUE = (effects.Plan, effects.Reserve, effects.Release, effects.Notify)


@dataclass(slots=True, eq=False)
class Watch:
    """Waits until a slice is stored in a state that passes `test`."""

    test: Callable[[SliceRecord], bool]
    result: asyncio.Future[SliceRecord]
    # The slice as this process has last stored it.
    latest: Stored | None = None


@dataclass(slots=True, eq=False)
class _Submitted:
    event: Event
    # Set when the event is stored. The results of the run's own calls have none.
    stored: asyncio.Future[None] | None = None


@dataclass(slots=True, eq=False)
class _Run:
    id: str
    # None when it has to be loaded, and all of `unstored` applied again.
    record: SliceRecord | None
    holder: str
    # That of the client whose request began or has joined it.
    lane: Lane | None = None
    fingerprint: str | None = None
    unstored: list[_Submitted] = field(default_factory=list)
    applied: int = 0
    # What those events have given, and waits for their commit.
    results: list[Effect] = field(default_factory=list)
    observations: dict[str, Observation] = field(default_factory=dict)
    # The calls under way, by reservation id; and the plans that wait for room, by their domain.
    calls: dict[str, asyncio.Task[Any]] = field(default_factory=dict)
    asking: dict[str, Asking] = field(default_factory=dict)
    waiting: dict[str | None, asyncio.Task[Any]] = field(default_factory=dict)
    after_ends: bool = False
    # Set if the store keeps refusing the room that plans have found.
    no_room: Exception | None = None
    # What gives back the place that each new ask takes at its provider until it is answered.
    places: dict[str, Callable[[], None]] = field(default_factory=dict)
    # The asks that the load ledger reads.
    followed: list[Ask] = field(default_factory=list)
    renew_at: float = 0.0
    last_noted: object = None
    alarm: asyncio.Future[None] | None = None

    def wake(self) -> None:
        if self.alarm and not self.alarm.done():
            self.alarm.set_result(None)


class Runner:
    def __init__(
        self,
        store: Store,
        registry: Registry,
        advisor: Advisor,
        planning: Planning,
        callbacks: Callbacks,
        metrics: Metrics,
        permit: Callable[[SliceRecord], Permit],
        limits: Limits,
    ) -> None:
        self._store = store
        self._writer = SliceWriter(store.committer, store.load, limits)
        self._registry = registry
        self._advisor = advisor
        self._planning = planning
        self._calls = Calls(registry, advisor)
        self._callbacks = callbacks
        self._metrics = metrics
        self._permit = permit
        self._process, self._numbers = uuid.uuid4().hex[:12], count()
        self._watches: dict[str, list[Watch]] = {}
        self.runs: dict[str, _Run] = {}
        self.tasks = Tasks()

    def submit(
        self,
        record: SliceRecord,
        event: Event,
        lane: Lane | None = None,
        fingerprint: str | None = None,
    ) -> asyncio.Future[None]:
        """The result comes when the event is stored. The caller gives `record` away."""
        run = self.attend(record)
        run.lane, run.fingerprint = lane or run.lane, fingerprint or run.fingerprint
        run.unstored.append(entry := _Submitted(event, asyncio.get_running_loop().create_future()))
        assert entry.stored is not None
        return entry.stored

    async def submit_all(self, records: Iterable[SliceRecord], event: Event) -> None:
        for error in await asyncio.gather(
            *(self.submit(record, event) for record in records), return_exceptions=True
        ):
            if error:
                raise error

    def attend(self, record: SliceRecord) -> _Run:
        """Do what is due for a slice."""
        if run := self.runs.get(record.id):
            run.wake()
        else:
            run = self.runs[record.id] = _Run(record.id, record, self._new_holder())
            self.tasks.start(self._drive(run))
        return run

    def reconsider(self) -> None:
        """Call this when permits have changed."""
        for run in self.runs.values():
            run.wake()

    @contextmanager
    def watching(self, slice_id: str, test: Callable[[SliceRecord], bool]) -> Iterator[Watch]:
        watch = Watch(test, asyncio.get_running_loop().create_future())
        watches = self._watches.setdefault(slice_id, [])
        watches.append(watch)
        try:
            yield watch
        finally:
            watches.remove(watch)
            if not watches:
                del self._watches[slice_id]
            if not watch.result.cancel() and not watch.result.cancelled():
                # Or asyncio would log an error that the request had no need to look at.
                watch.result.exception()

    def _new_holder(self) -> str:
        return f"{self._process}-{next(self._numbers)}"

    def _rewind(self, run: _Run, record: SliceRecord | None) -> None:
        # The ledger would go on reading the asks of the record that is dropped.
        self._store.load.drop(run.followed)
        run.record, run.applied, run.results, run.followed = record, 0, [], []

    async def _drive(self, run: _Run) -> None:
        with logged("slice", slice=run.id):
            try:
                while await self._turn(run):
                    pass
            except Exception as error:
                self._fail(run, error)
                raise
            finally:
                del self.runs[run.id]
                for task in (*run.calls.values(), *run.waiting.values()):
                    task.cancel()
                for give_back in run.places.values():
                    give_back()
                self._store.load.drop(run.followed)
                for entry in run.unstored:
                    if entry.stored:
                        entry.stored.cancel()

    async def _turn(self, run: _Run) -> bool:
        """Take one step, and wait for a reason to take another. Say whether there is one."""
        pause_s = timing.RENEWAL_S
        try:
            record = await self._step_despite_conflicts(run)
        except StoreUnavailableError as error:
            await self._abandon(run, error)
            if not any(entry.stored for entry in run.unstored):
                await self._rest(run, _OUTAGE_PAUSE_S)
            return bool(run.unstored or run.calls)
        if record is None or not (run.calls or run.waiting or run.unstored):
            return False
        if run.calls and record.leased_by in (None, run.holder):
            pause_s = run.renew_at - time.monotonic()
        if run.applied == len(run.unstored):
            now, due = time.time(), due_times(record, self._permit(record))
            await self._rest(run, min([pause_s] + [at - now for at in due if at > record.clock]))
        return True

    async def _rest(self, run: _Run, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        run.alarm, timer = loop.create_future(), loop.call_later(seconds, run.wake)
        try:
            await run.alarm
        finally:
            timer.cancel()

    async def _step_despite_conflicts(self, run: _Run) -> SliceRecord | None:
        for conflicts in count():
            if run.record is None:
                self._rewind(run, await self._store.slices.load(run.id))
            if (record := run.record) is None:
                self._fail(run, NotFoundError(f"there is no slice {run.id!r}"))
                return None
            try:
                await self._step(run, record)
                return record
            except _RejectedError as rejected:
                self._reject(run, rejected.entry, rejected.error)
                if not record.stored.version:
                    return None
                self._rewind(run, decode(record.stored))
            except (ConflictError, QuotaError) as error:
                if not record.stored.version:
                    # Nothing was stored: a twin took the key, or a provider or its room has gone.
                    self._fail(run, error)
                    return None
                if isinstance(error, RoomTakenError | QuotaError):
                    # These bring their room with them, so their senders have to look again.
                    for entry in run.unstored[: run.applied]:
                        if isinstance(entry.event, events.Change | events.Pencilled):
                            self._reject(run, entry, error)
                    run.no_room = error if conflicts >= _MOST_CONFLICTS else None
                elif conflicts == _MOST_CONFLICTS:
                    self._fail(run, BusyError("the slice keeps changing"))
                self._rewind(run, None)
                await asyncio.sleep(min(conflicts * _CONFLICT_PAUSE_S, _OUTAGE_PAUSE_S))
        raise AssertionError

    async def _step(self, run: _Run, record: SliceRecord) -> None:
        if run.last_noted is None and record.history:
            run.last_noted = record.history[-1]
        for task in run.calls.values():
            if task.done():
                # A call that has met a fault of ours ends the run, and its lease runs out.
                task.result()
        while True:
            for entry in run.unstored[run.applied :]:
                run.applied += 1
                self._apply(run, record, entry.event, entry)
            permit = self._permit(record)
            if permit and self._may_take_over(run, record):
                self._apply(run, record, events.Interrupted())
            elsewhere = record.leased_by not in (None, run.holder)
            calls = await self._decide(run, record, events.Tick(permit, elsewhere))
            self._withdraw(run, record, permit)
            if run.applied == len(run.unstored):
                break
        request = record.request()
        if request and not request.asks and (unplanned := self._request(run, request)):
            raise _RejectedError(unplanned, BusyError("the slice is being reserved or changed"))
        starting = {key: call for call in calls if (key := _key(call)) not in run.calls}
        busy = bool(starting or run.calls)
        if not (busy and self._can_wait(run, record, starting.values())):
            if not elsewhere:
                self._apply(run, record, events.Lease(run.holder if busy else None))
            await self._commit(run, record, final=not (busy or run.waiting))
        elif not run.calls:
            run.renew_at = time.monotonic() + timing.RENEWAL_S
        for key, call in starting.items():
            self._start(run, record, key, call)

    def _apply(
        self, run: _Run, record: SliceRecord, event: Event, cause: _Submitted | None = None
    ) -> list[effects.Plan | Call]:
        """Return the plans and calls that are due."""
        try:
            asked = apply(record, event, time.time())
        except Exception as error:
            if cause is None or cause.stored is None:
                raise
            raise _RejectedError(cause, error) from error
        due = []
        for effect in asked:
            if isinstance(effect, _DUE):
                due.append(effect)
                continue
            run.results.append(effect)
            if isinstance(effect, effects.Learn):
                # The next plan has to heed it already.
                id = effect.ask.reservation.reservation_id
                if id not in run.observations:
                    run.observations[id] = self._advisor.answered(
                        effect.ask, record.entries.values()
                    )
        return due

    def _may_take_over(self, run: _Run, record: SliceRecord) -> bool:
        if record.leased_by in (None, run.holder):
            return False
        ours = not self._store.shared or (record.leased_by or "").startswith(self._process)
        if ours or (record.leased_until or 0) <= time.time():
            return True
        # A client's delete does not wait for another replica's calls.
        return any(isinstance(x.event, events.Delete) for x in run.unstored[: run.applied])

    async def _decide(self, run: _Run, record: SliceRecord, tick: events.Tick) -> list[Call]:
        """Make plans until only calls are due. Nothing is awaited after the last plan is made."""
        while True:
            due = self._apply(run, record, tick)
            for plan in due:
                if isinstance(plan, effects.Plan) and plan.negotiation.domain not in run.waiting:
                    break
            else:
                return [each for each in due if not isinstance(each, effects.Plan)]
            result: events.Planned | events.Suffices | events.NoPlan
            if run.no_room:
                result = events.NoPlan(plan.negotiation, BusyError(str(run.no_room)))
                run.no_room = None
            else:
                result = await self._planning.plan(plan, list(record.entries.values()))
            if isinstance(result, events.Planned):
                self._open_attempt(run, record, result)
            else:
                self._apply(run, record, result, self._request(run, plan.negotiation))

    def _request(self, run: _Run, negotiation: Negotiation) -> _Submitted | None:
        """The unstored event that has opened a negotiation."""
        for entry in run.unstored[: run.applied] if negotiation.domain is None else ():
            event = entry.event
            changing = isinstance(event, events.Change) and event.id == negotiation.change_id
            if changing or isinstance(event, events.Create):
                return entry
        return None

    def _open_attempt(self, run: _Run, record: SliceRecord, planned: events.Planned) -> None:
        negotiation = planned.negotiation
        asked = self._planning.newly_asked(planned, record.entries)
        lane = self._lane(run, negotiation.purpose)
        if not (negotiation.attempts or negotiation.asks):
            try:
                room = self._planning.room_for(asked, lane, run.after_ends)
            except OverloadedError as error:
                refusal = events.NoPlan(negotiation, error)
                self._apply(run, record, refusal, self._request(run, negotiation))
                return
            if room:
                task = asyncio.create_task(self._wait_for_room(run, negotiation.domain, room))
                run.waiting[negotiation.domain] = task
                return
        self._apply(run, record, planned)
        new = [x for x in negotiation.asks if x.reservation.reservation_id not in record.entries]
        self._store.load.follow(new)
        run.followed += new
        for ask, provider in zip(new, asked, strict=True):
            run.places[ask.reservation.reservation_id] = self._registry.take_place(provider, lane)

    async def _wait_for_room(self, run: _Run, domain: str | None, room: Awaitable[object]) -> None:
        # Waiting for ends gives their tasks, and happens once.
        run.after_ends |= bool(await room)
        del run.waiting[domain]
        run.wake()

    def _lane(self, run: _Run, purpose: Purpose) -> Lane:
        return _HEALING if purpose in ("heal", "move") else run.lane or _STARTS

    def _withdraw(self, run: _Run, record: SliceRecord, permit: Permit) -> None:
        """Cancel the asks that are no longer wanted or permitted, and give their places back."""
        if not (run.asking or run.places or run.waiting):
            return
        wanted = {ask.reservation.reservation_id for ask in record.open_asks()} if permit else ()
        for id in [id for id in run.asking if id not in wanted]:
            if withdrawn := run.asking[id].withdraw():
                self._finished(run, id, withdrawn)
        for id in [id for id in run.places if id not in wanted]:
            run.places.pop(id)()
        planning = {each.domain for each in record.negotiations} if permit else ()
        for domain in [domain for domain in run.waiting if domain not in planning]:
            run.waiting.pop(domain).cancel()

    def _can_wait(self, run: _Run, record: SliceRecord, starting: Iterable[Call]) -> bool:
        """Whether the commit can be left until the calls under way have ended too."""
        applied = run.unstored[: run.applied]
        if record.history[-1] is not run.last_noted:
            return False
        if (
            run.calls
            and record.leased_by in (None, run.holder)
            and time.monotonic() >= run.renew_at
        ):
            return False
        if any(x.stored or getattr(x.event, "remote_id", None) for x in applied):
            return False
        # Polling or releasing twice is harmless, so those need no lease.
        return all(not applied and _is_repeatable(call) for call in starting)

    async def _commit(self, run: _Run, record: SliceRecord, final: bool) -> None:
        """`final` says that the run has nothing left to do, unless more events come."""
        learnt = (x.ask.reservation for x in run.results if isinstance(x, effects.Learn))
        observations = [run.observations[held.reservation_id] for held in learnt]
        # What controllers hold already is a fact, whatever the limits say.
        adopted = any(isinstance(x.event, events.Adopted) for x in run.unstored[: run.applied])
        await self._writer.save(
            record, next_due(record), observations, run.fingerprint, not adopted
        )
        stored, run.unstored = run.unstored[: run.applied], run.unstored[run.applied :]
        results, run.results, run.applied, run.observations = run.results, [], 0, {}
        run.last_noted, run.renew_at = record.history[-1], time.monotonic() + timing.RENEWAL_S
        for entry in stored:
            if entry.stored and not entry.stored.done():
                entry.stored.set_result(None)
        for result in results:
            if isinstance(result, effects.Count):
                self._count(run, result)
            elif isinstance(result, effects.Overdue):
                if provider := self._registry.providers.get(result.provider):
                    provider.gate.never_finished(result.cause)
            elif isinstance(result, effects.Reject):
                self._fail_watches(run, result.error)
        for watch in self._watches.get(run.id, ()):
            watch.latest = record.stored
            if not watch.result.done() and watch.test(record):
                # A run that goes on keeps changing its record.
                shared = not final or run.unstored
                watch.result.set_result(decode(record.stored) if shared else record)

    def _count(self, run: _Run, counted: effects.Count) -> None:
        match counted.what:
            case "admission":
                self._metrics.count_admission(counted.outcome)
            case "first attempt":
                accepted = counted.outcome == "accepted"
                self._metrics.count_first_attempt(counted.predicted_acceptance, accepted)
            case "repair":
                self._metrics.repairs.labels(counted.outcome).inc()
                if counted.outcome == "interrupted":
                    logs.info("interrupted work recovered", slice=run.id)
            case "callback given up":
                logs.warning(counted.what, slice=run.id, status=counted.outcome)

    def _start(self, run: _Run, record: SliceRecord, key: str, call: Call) -> None:
        task: asyncio.Task[Any]
        match call:
            case effects.Reserve():
                lane = self._lane(run, call.negotiation.purpose)
                run.asking[key] = self._calls.reserve(record, call, lane)
                task = run.asking[key].task
            case effects.Release(held, before, restore):
                waited = self._lane(run, before) if before else run.lane
                lane = waited or (_CLEANUP if held.lost or held.failed_releases else _RELEASES)
                patience_s = _REQUEST_PATIENCE_S if waited else _PATIENCE_S
                task = asyncio.create_task(
                    self._calls.release(record.id, held, lane, patience_s, restore)
                )
            case effects.Notify():
                task = asyncio.create_task(self._callbacks.send_next(record))
        run.calls[key] = task
        task.add_done_callback(partial(self._returned, run, key))

    def _returned(self, run: _Run, key: str, task: asyncio.Task[Event]) -> None:
        if run.calls.get(key) is task and not (task.cancelled() or task.exception()):
            self._finished(run, key, task.result())
        run.wake()

    def _finished(self, run: _Run, key: str, result: Event) -> None:
        del run.calls[key]
        run.asking.pop(key, None)
        if give_back := run.places.pop(key, None):
            give_back()
        run.unstored.append(_Submitted(result))
        run.wake()

    async def _abandon(self, run: _Run, error: StoreUnavailableError) -> None:
        """Go on as if this process had died, but keep the answers that only it knows."""
        logs.warning("database unavailable", job="slice", cause=str(error), slice=run.id)
        record, run.holder = run.record, self._new_holder()
        self._rewind(run, None)
        if record and record.stored.version and not error.in_doubt:
            stored = decode(record.stored)
            if (request := stored.request()) and not (request.detached or stored.open_key):
                # Nobody will finish this, so it need not wait for the database to be undone.
                doomed = {x.reservation_id for x in stored.tentative(request) if not x.circuit}
                undo = partial(self._calls.release, run.id, lane=run.lane or _RELEASES)
                made = (held for held in record.reservations() if held.reservation_id in doomed)
                await asyncio.gather(*(undo(x, patience_s=_REQUEST_PATIENCE_S) for x in made))
        self._fail(run, error)
        for id in [id for id in run.places if id not in run.calls]:
            run.places.pop(id)()

    def _reject(self, run: _Run, entry: _Submitted, error: Exception) -> None:
        run.unstored.remove(entry)
        if entry.stored:
            with suppress(asyncio.InvalidStateError):
                entry.stored.set_exception(error)

    def _fail(self, run: _Run, error: Exception) -> None:
        for entry in [entry for entry in run.unstored if entry.stored]:
            self._reject(run, entry, error)
        self._fail_watches(run, error)

    def _fail_watches(self, run: _Run, error: Exception) -> None:
        for watch in self._watches.get(run.id, ()):
            if not watch.result.done():
                watch.result.set_exception(error)


class _RejectedError(Exception):
    """The machine has turned an event down."""

    def __init__(self, entry: _Submitted, error: Exception) -> None:
        self.entry, self.error = entry, error


def _key(call: Call) -> str:
    if isinstance(call, effects.Notify):
        return _CALLBACK
    return (call.ask if isinstance(call, effects.Reserve) else call).reservation.reservation_id


def _is_repeatable(call: Call) -> bool:
    return isinstance(call, effects.Release) or (
        isinstance(call, effects.Reserve) and call.ask.sent
    )
