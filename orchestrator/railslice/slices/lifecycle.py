"""What clients can do to a slice. Every API is a translation onto these operations."""

import asyncio
import hashlib
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import orjson

from railslice.errors import BusyError, KeyInFlightError, KeyReusedError, NotFoundError
from railslice.ids import SLICE_ID, new_slice_id
from railslice.learning.advisor import Advisor
from railslice.learning.diary import NoRoomError
from railslice.learning.method import Method
from railslice.metrics import Metrics
from railslice.planning.load import Capacity
from railslice.planning.plan import PluginError
from railslice.providers.registry import Registry
from railslice.providers.turns import Lane, Priority
from railslice.records import GONE, UNDECIDED, Booking, Origin, Sink, SliceRecord, decode
from railslice.slices.calendar import StoredDiary
from railslice.slices.errors import DeletedMeanwhileError, NotAdmittedError
from railslice.slices.machine.attempts import last_verdict, summary
from railslice.slices.machine.events import Change, Create, Delete, Detach
from railslice.slices.machine.transitions import changed_sla, check_times
from railslice.slices.recovery.guard import Guard
from railslice.slices.runner import Runner, Watch
from railslice.store.errors import ConflictError, QuotaError, RoomTakenError, StoreUnavailableError
from railslice.store.room import check_quota, uses_of
from railslice.store.slices import KeyUse
from railslice.store.store import Store
from railslice_proto.errors import InputError
from railslice_proto.fields import Objective
from railslice_proto.plans import Sla
from railslice_proto.slices import SliceChange, SliceRequest, SliceState

USUAL_WAIT_S = 30.0
_TRIES = 32
_FIRST_LOOK_S, _RAREST_LOOK_S = 0.05, 0.5
# These say nothing of whether the service can take orders.
_CLIENTS_OWN = InputError, KeyInFlightError, KeyReusedError, QuotaError, DeletedMeanwhileError
_SLA_FIELDS = tuple(Sla.model_fields)


@dataclass(slots=True)
class Submission:
    """A request for a slice, with all that its API adds."""

    request: SliceRequest
    client: str | None = None
    idempotency_key: str | None = None
    not_enforced: dict[str, Any] = field(default_factory=dict)
    origin: Origin | None = None
    sink: Sink | None = None
    slice_id: str = field(default_factory=new_slice_id)
    wait_s: float = USUAL_WAIT_S


class Lifecycle:
    """`owner` limits an operation to that client's slices; None means anyone's."""

    def __init__(
        self,
        store: Store,
        registry: Registry,
        advisor: Advisor,
        diary: StoredDiary,
        runner: Runner,
        guard: Guard,
        method: Method,
        metrics: Metrics,
        quotas: Mapping[str, Capacity],
        most_per_client: int,
    ) -> None:
        self._store = store
        self._registry = registry
        self._advisor = advisor
        self._diary = diary
        self._runner = runner
        self._guard = guard
        self._metrics = metrics
        self._default_attempts = method.max_attempts
        self._objective = method.objective
        self._quotas = quotas
        self._most_per_client = most_per_client
        self._by_client: Counter[str | None] = Counter()
        self._keys = WeakValueDictionary[str, asyncio.Lock]()

    @property
    def waiting(self) -> int:
        """Requests that only wait for providers. They do not count as being at work."""
        return self._by_client.total()

    async def get(self, slice_id: str, owner: str | None) -> SliceRecord:
        canonical = slice_id.lower()
        record = await self._store.slices.load(canonical) if SLICE_ID.fullmatch(canonical) else None
        if record is None or (owner is not None and record.client != owner):
            raise NotFoundError(f"there is no slice {slice_id[:64]!r}")
        return record

    async def create(self, order: Submission) -> SliceRecord:
        """Return the slice: `active`, `scheduled`, or `reserving` if providers need longer.

        A repeated key gives its first result.
        """
        try:
            record = await self._create(order)
        except Exception as error:
            if isinstance(error, PluginError) or not isinstance(error, _CLIENTS_OWN):
                self._metrics.orders.labels("failed").inc()
            raise
        self._metrics.orders.labels("taken").inc()
        return record

    async def _create(self, order: Submission) -> SliceRecord:
        key = order.idempotency_key and f"{order.client or ''} {order.idempotency_key}"
        fingerprint = _fingerprint(order) if key else None
        for _ in range(_TRIES):
            async with AsyncExitStack() as until_stored:
                if key:
                    # Or a twin would find its room, or its quota, taken by this request.
                    lock = self._keys.setdefault(key, asyncio.Lock())
                    await until_stored.enter_async_context(lock)
                    if use := await self._store.slices.key_use(key):
                        return _replayed(use, fingerprint)
                try:
                    record = await self._new_record(order, key)
                    event = Create(self._guard.era, order.wait_s)
                    if record.pencils is not None:
                        await until_stored.enter_async_context(self._diary.lock)
                        event.booking = await self._book(record)
                    record = await self._request(record, event, None, until_stored, fingerprint)
                except ConflictError:
                    continue
                except (NoRoomError, QuotaError):
                    # Its twin may have gone to another replica.
                    if key and (use := await self._store.slices.key_use(key)):
                        return _replayed(use, fingerprint)
                    raise
            if key and self._store.shared and record.state is not SliceState.RESERVING:
                # Another replica may have decided it and changed it since, and a replay must agree.
                use = await self._store.slices.key_use(key)
                record = use.result if use and use.result else record
            return _admitted(record, keyed=bool(key))
        raise BusyError("the providers keep changing")

    async def _new_record(self, order: Submission, key: str | None) -> SliceRecord:
        request, now = order.request, datetime.now(UTC)
        self._advisor.check(request)
        self._advisor.check_site(request)
        check_times(request.start_time, request.end_time, now.timestamp())
        terms = {name: getattr(request, name) for name in _SLA_FIELDS}
        terms["domains"] = request.domains or list(self._registry.domains) or None
        terms["objective"] = self._stored_objective(request.objective)
        sla, pins = Sla(**terms), self._domains_of(request.pin)
        later = request.start_time is not None and request.start_time > now
        record = SliceRecord(
            id=order.slice_id,
            state=SliceState.SCHEDULED if later else SliceState.RESERVING,
            sla=sla,
            max_attempts=request.max_attempts or self._default_attempts,
            created_at=now,
            name=request.name,
            client=order.client,
            start_time=request.start_time,
            end_time=request.end_time,
            pins=pins,
            not_enforced=order.not_enforced,
            origin=order.origin,
            sink=order.sink,
            pencils={} if later else None,
            open_key=key,
        )
        if (quota := self._quotas.get(order.client or "")) and (
            use := uses_of(record)[0].beyond((), now.timestamp())
        ):
            # Its commit checks again, but one that fails there holds other requests up.
            await self._store.slices.check(
                partial(check_quota, record.id, order.client or "", use, quota)
            )
        return record

    def _stored_objective(self, named: Objective | None) -> Objective | None:
        """A slice keeps its objective when the default changes. None stands for `likeliest`."""
        return "cheapest" if (named or self._objective) == "cheapest" else None

    def _domains_of(self, pins: list[str] | None) -> dict[str, str] | None:
        return {id: self._registry.providers[id].spec.domain for id in pins} if pins else None

    async def _book(self, record: SliceRecord) -> Booking:
        return await self._diary.book(self._diary.need_of(record))

    async def change(
        self, slice_id: str, owner: str | None, change: SliceChange, wait_s: float = USUAL_WAIT_S
    ) -> SliceRecord:
        """Make before break: the old reservations go only once all the new ones are held.

        If providers need longer than `wait_s`, the slice is returned with its change under way.
        """
        for _ in range(_TRIES):
            with suppress(RoomTakenError):
                return await self._change(await self.get(slice_id, owner), change, wait_s)
        raise BusyError("the room at the providers keeps changing")

    async def _change(self, record: SliceRecord, change: SliceChange, wait_s: float) -> SliceRecord:
        named = change.model_fields_set
        defaults = {
            "domains": change.domains or list(self._registry.domains) or None,
            "max_attempts": change.max_attempts or self._default_attempts,
            "objective": self._stored_objective(change.objective),
        }
        complete = change.model_copy(update={x: defaults[x] for x in named & defaults.keys()})
        sla = changed_sla(record, complete, time.time())
        self._advisor.check(change)
        event = Change(
            new_slice_id(), complete, self._guard.era, wait_s, self._domains_of(change.pin)
        )
        pins = event.pins if "pin" in named else record.pins
        if named & {"site", "domains", "pin"}:
            self._advisor.check_site(sla)
            self._advisor.check_pins(sla)
        times = {
            name: getattr(complete, name)
            for name in named & {"start_time", "end_time", "max_attempts"}
        }
        wanted = replace(record, sla=sla, pins=pins, **times)
        (start, end), (new_start, new_end) = record.window(), wanted.window()
        longer = new_start < start or new_end > end
        rebooks = (sla != record.sla and record.state in UNDECIDED) or (
            longer and record.state is SliceState.SCHEDULED
        )
        async with AsyncExitStack() as until_stored:
            if rebooks:
                await until_stored.enter_async_context(self._diary.lock)
            if rebooks and sla == record.sla:
                event.booking = await self._diary.review(wanted, insist=True)
            elif rebooks:
                event.booking = await self._book(wanted)
            elif longer and sla == record.sla:
                await self._diary.clear_extension(record, new_end)
            record = await self._request(record, event, event.id, until_stored)
        if (last := record.last_change) is None or last.id != event.id:
            # It needed no provider, the slice ended first, or a later change has followed it.
            terms = named.intersection(_SLA_FIELDS)
            differs = any(getattr(record.sla, name) != getattr(sla, name) for name in terms)
            if differs and record.state in GONE:
                raise DeletedMeanwhileError(record.id)
            if differs and last is not None and last.id > event.id:
                raise BusyError(
                    "the slice was changed again meanwhile; read it to see how it stands"
                )
            return record
        match last.outcome:
            case "cancelled":
                raise DeletedMeanwhileError(record.id)
            case "interrupted":
                raise BusyError("the change was interrupted; the slice is unchanged")
            case "refused" | "unreachable":
                answers = record.verdict or []
                reason = f"the slice is unchanged: the change was not admitted: {summary(answers)}"
                raise NotAdmittedError(reason, record.id, answers, record.suggested_delay_ms)
        return record

    async def delete(self, slice_id: str, owner: str | None) -> SliceRecord:
        """Works in every state. The result is `released`, or `releasing` and sure to get there."""
        record = await self.get(slice_id, owner)
        if record.state in GONE and record.deleted:
            return record
        id, client = record.id, record.client
        with self._runner.watching(id, lambda x: bool(x.deleted) and _is_tidy(x)) as tidy:
            await self._runner.submit(record, Delete(self._guard.era), _lane(client))
            return await self._await_releases(tidy, client) or _latest(tidy)

    async def _request(
        self,
        record: SliceRecord,
        event: Create | Change,
        change_id: str | None,
        until_stored: AsyncExitStack,
        fingerprint: str | None = None,
    ) -> SliceRecord:
        """Return the slice once the request is decided, or as it stands when it has to answer."""
        id, client, runner = record.id, record.client, self._runner
        deadline = time.monotonic() + event.wait_s
        # With so many of its requests waiting, a client's next one waits for no pending work.
        crowded = self._by_client[client] >= self._most_per_client

        def may_answer(now: SliceRecord) -> bool:
            if (request := now.request()) and request.change_id == change_id:
                return crowded and request.detached
            return submitted.done()

        with (
            runner.watching(id, may_answer) as answer,
            runner.watching(id, lambda now: may_answer(now) and _is_tidy(now)) as tidy,
        ):
            submitted = runner.submit(record, event, _lane(client), fingerprint)
            await submitted
            await until_stored.aclose()
            try:
                with self._waiting(client):
                    found = await self._follow(answer, id, deadline)
                if not (found or answer.result.done()) and event.wait_s:
                    await runner.submit(_latest(answer), Detach(change_id))
                if not answer.result.done():
                    return found or _latest(answer)
                result = answer.result.result()
            except StoreUnavailableError:
                # If it is stored and will be finished, that is no reason for an error.
                if (request := (result := _latest(answer)).request()) and request.detached:
                    return result
                raise
            # What a refusal or a change leaves over is released before the client hears of it.
            if result.unwanted and _negotiated(result, change_id):
                await self._await_releases(tidy, client)
            return result

    async def _follow(self, watch: Watch, slice_id: str, deadline: float) -> SliceRecord | None:
        """Wait for a watch. Return the slice if another replica has brought it that far."""
        pause_s = _FIRST_LOOK_S if self._store.shared else USUAL_WAIT_S
        while not watch.result.done() and (left_s := deadline - time.monotonic()) > 0:
            await asyncio.wait([watch.result], timeout=min(pause_s, left_s))
            if self._store.shared and not (watch.result.done() or slice_id in self._runner.runs):
                pause_s = min(1.2 * pause_s, _RAREST_LOOK_S)
                with suppress(StoreUnavailableError):
                    if (now := await self._store.slices.load(slice_id)) and watch.test(now):
                        return now
        return None

    async def _await_releases(self, tidy: Watch, client: str | None) -> SliceRecord | None:
        """What goes wrong here is for the runner to finish."""
        if not tidy.result.done() and self._by_client[client] < self._most_per_client:
            with self._waiting(client):
                await asyncio.wait([tidy.result], timeout=USUAL_WAIT_S)
        return tidy.result.result() if tidy.result.done() and not tidy.result.exception() else None

    @contextmanager
    def _waiting(self, client: str | None) -> Iterator[None]:
        self._by_client[client] += 1
        try:
            yield
        finally:
            self._by_client[client] -= 1


def _replayed(use: KeyUse, fingerprint: str | None) -> SliceRecord:
    if use.fingerprint != fingerprint:
        raise KeyReusedError("this Idempotency-Key was used with another body")
    if use.result is None:
        raise KeyInFlightError("the first request with this key is still in flight")
    return _admitted(use.result, keyed=True)


def _lane(client: str | None) -> Lane:
    return Lane(Priority.CLIENT, client)


def _latest(watch: Watch) -> SliceRecord:
    assert watch.latest is not None
    return decode(watch.latest)


def _negotiated(record: SliceRecord, change_id: str | None) -> bool:
    return change_id is None or bool(record.last_change and record.last_change.id == change_id)


def _is_tidy(record: SliceRecord) -> bool:
    """Whether each release has been tried, or is somebody else's to try."""
    return record.leased_by is None or all(held.retry_at for held in record.unwanted)


def _fingerprint(order: Submission) -> str:
    request = order.request.model_dump(mode="json", exclude_none=True)
    body = orjson.dumps([request, order.origin], option=orjson.OPT_SORT_KEYS)
    return hashlib.sha256(body).hexdigest()


def _admitted(record: SliceRecord, keyed: bool) -> SliceRecord:
    if record.state is SliceState.FAILED:
        failure = next(x for x in record.history if x.state is SliceState.FAILED)
        answers, suggested_ms = last_verdict(record), record.suggested_delay_ms
        raise NotAdmittedError(failure.reason, record.id, answers, suggested_ms, keyed)
    if record.state in GONE:
        raise DeletedMeanwhileError(record.id)
    return record
