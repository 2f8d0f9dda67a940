"""A small, typed client for a running orchestrator."""

import re
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from datetime import datetime
from functools import partial
from os import PathLike
from typing import Any, Literal, Self, Unpack

from railslice.client.events import subscribe
from railslice.client.terms import (
    ProviderChanges,
    ProviderTerms,
    SlaTerms,
    SliceChanges,
    SliceTerms,
    TrialTerms,
    checked,
)
from railslice.client.transport import ServiceError, ServiceUnreachableError, Transport
from railslice.client.waiting import concerns_providers, deadline_of, follow, poll, preference
from railslice_proto import feedback, limits
from railslice_proto.checks import THOROUGH_WAITS, Check, CheckRequest
from railslice_proto.errors import InputError
from railslice_proto.evacuations import Evacuation, EvacuationRequest
from railslice_proto.events import CloudEvent
from railslice_proto.fields import ID_PATTERN
from railslice_proto.insight import Costs, Stats
from railslice_proto.plans import Plan, PlanRequest
from railslice_proto.providers import (
    Leak,
    LeakList,
    Provider,
    ProviderCalendar,
    ProviderChange,
    ProviderList,
    ProviderSpec,
)
from railslice_proto.recovery import Recovery, RecoveryDecision, RecoveryResult
from railslice_proto.slices import (
    MeasurementBatch,
    MeasurementReceipt,
    Slice,
    SliceChange,
    SlicePage,
    SliceRequest,
)
from railslice_proto.text import quoted

__all__ = ["Client", "ServiceError", "ServiceUnreachableError"]

_SLICES_PER_PAGE = 200

_Observations = Iterable[feedback.Observation | feedback.StoredObservation | Mapping[str, Any]]


class Client:
    """Never repeats a write, and follows no redirects. Proxy variables need `trust_env`.

    Invalid arguments raise `InputError` before anything is sent. `timeout` is for one answer of
    the service, not for all the time that a slice takes.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        timeout: float = 120.0,
        ca_file: str | PathLike[str] | None = None,
        trust_env: bool = False,
    ) -> None:
        self._http = Transport(url, token, timeout, ca_file, trust_env)
        self._timeout_s = timeout

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def plan(
        self,
        delay_ms: float,
        *,
        runners_up: int = 0,
        curve_points: int = 0,
        **terms: Unpack[SlaTerms],
    ) -> Plan:
        """Return the best plan. Nothing is reserved."""
        extras = {"runners_up": runners_up, "curve_points": curve_points}
        body = checked(PlanRequest, {"delay_ms": delay_ms, **extras, **terms})
        return self._http.parse(Plan, self._http.send("POST", "plans", body))

    def create_slice(
        self,
        delay_ms: float,
        *,
        idempotency_key: str | None = None,
        wait: bool | float = True,
        **terms: Unpack[SliceTerms],
    ) -> Slice:
        """Reserve in every domain or in none. With a key, a repeat returns the first result.

        `wait` is `False`, or the most seconds to wait, to get a slice that may be `reserving`.
        """
        body = checked(SliceRequest, {"delay_ms": delay_ms, **terms})
        headers = {}
        if idempotency_key is not None:
            if not re.fullmatch("[ -~]{1,255}", idempotency_key.strip()):
                raise InputError("the idempotency key must be 1 to 255 printable ASCII characters")
            headers["Idempotency-Key"] = idempotency_key.strip()
        return self._request("POST", "slices", body, wait, headers)

    def get_slice(self, id: str) -> Slice:
        return self._http.parse(Slice, self._http.send("GET", _path("slices", id)))

    def list_slices(
        self,
        *,
        state: str | None = None,
        search: str | None = None,
        name: str | None = None,
        provider: str | None = None,
        at_risk: bool | None = None,
        unserved: bool = False,
    ) -> Iterator[Slice]:
        """Yield slices newest first, fetching pages as needed.

        `search` is part of a name or an id, and `name` a whole name, both in any case. Bookings
        are `unserved` when they have missed their start.
        """
        if search and not search.isprintable():
            raise InputError("the search text must be printable")
        checked(SliceChange, {"name": name})
        only = {"state": state, "q": search, "name": name, "provider": provider, "at_risk": at_risk}
        return self._http.pages(
            SlicePage, "slices", **only, unserved=unserved or None, limit=_SLICES_PER_PAGE
        )

    def update_slice(
        self, id: str, *, wait: bool | float = True, **changes: Unpack[SliceChanges]
    ) -> Slice:
        """Change the given fields; `None` clears one. On a refusal the slice stays as it was.

        `wait` is `False`, or the most seconds to wait, to get a slice that may be `changing`.
        """
        return self._request("PATCH", _path("slices", id), checked(SliceChange, changes), wait, {})

    def delete_slice(self, id: str) -> bool:
        """Return whether all is released already. If not, the service finishes by itself."""
        answer = self._http.send("DELETE", _path("slices", id))
        return answer.status_code == 204 or self._http.parse(Slice, answer).state == "released"

    def wait(
        self,
        slice: Slice | str,
        *,
        timeout: float | None = None,
        on_progress: Callable[[Slice], object] | None = None,
    ) -> Slice:
        """Wait while a slice is being reserved, changed or released, and raise if that fails.

        After `timeout` seconds, the slice is returned as it stands. Given only an id, a change
        that has been refused already cannot be told from no change at all.
        """
        deadline = deadline_of(timeout, "timeout")
        first = slice if isinstance(slice, Slice) else self.get_slice(slice)
        return follow(first, self.get_slice, deadline, self._timeout_s, on_progress)

    def send_measurements(
        self, id: str, delays_ms: Iterable[float], *, domain: str | None = None
    ) -> None:
        """Report delays that a slice got, oldest first: from end to end, or in one domain."""
        rows = [{"delay_ms": delay_ms, "domain": domain} for delay_ms in delays_ms]
        body = checked(MeasurementBatch, {"measurements": rows})
        answer = self._http.send("POST", f"{_path('slices', id)}/measurements", body)
        self._http.parse(MeasurementReceipt, answer)

    def events(
        self, *, after: str | int | None = None, subject: str | None = None
    ) -> Generator[CloudEvent, None, None]:
        """Yield each change once and in order, from this call on, or `after` an event's id.

        `after=0` is the start of the log, and `subject` the id of one slice or provider. A broken
        connection is resumed, through an outage of up to the client's `timeout`.
        """
        if after is not None and not re.fullmatch("[0-9]{1,18}", str(after)):
            raise InputError(f"{quoted(str(after))} is not an event's id, which is a whole number")
        return subscribe(
            self._http, None if after is None else str(after), subject, self._timeout_s
        )

    def get_stats(self) -> Stats:
        """Return counts of slices and feedback, and the answering replica's recent admissions."""
        return self._http.parse(Stats, self._http.send("GET", "stats"))

    def get_costs(self) -> Costs:
        """Return what the held slices cost, by provider and by client."""
        return self._http.parse(Costs, self._http.send("GET", "costs"))

    def get_calendar(
        self, id: str, *, site: str | None = None, start: datetime | None = None
    ) -> ProviderCalendar:
        """Return a provider's held and booked load, in up to 1,000 steps from `start` or now."""
        query = {"site": site, "start": start and start.isoformat()}
        answer = self._http.send("GET", f"{_path('providers', id)}/calendar", query=query)
        return self._http.parse(ProviderCalendar, answer)

    def get_provider(self, id: str) -> Provider:
        return self._http.parse(Provider, self._http.send("GET", _path("providers", id)))

    def list_providers(self) -> list[Provider]:
        return self._http.parse(ProviderList, self._http.send("GET", "providers")).items

    def add_provider(
        self, id: str, domain: str, url: str, **terms: Unpack[ProviderTerms]
    ) -> Provider:
        """Register a provider, or replace all its settings. What was learnt about it stays."""
        body = checked(ProviderSpec, {"domain": domain, "url": url, **terms})
        return self._http.parse(Provider, self._http.send("PUT", _path("providers", id), body))

    def update_provider(self, id: str, **changes: Unpack[ProviderChanges]) -> Provider:
        """Change the given fields, such as `token`, and no others. `None` clears one."""
        body = checked(ProviderChange, changes)
        return self._http.parse(Provider, self._http.send("PATCH", _path("providers", id), body))

    def drain_provider(self, id: str, *, draining: bool = True) -> Provider:
        return self.update_provider(id, draining=draining)

    def evacuate_provider(self, id: str, *, dry_run: bool = False) -> Evacuation:
        """Drain a provider and begin to move its slices. A dry run only plans each move."""
        return self._evacuation("POST", id, checked(EvacuationRequest, {"dry_run": dry_run}))

    def get_evacuation(
        self,
        id: str,
        *,
        wait: bool | float = False,
        on_progress: Callable[[Evacuation], object] | None = None,
    ) -> Evacuation:
        """Return a provider's latest evacuation. `wait` is `True`, or seconds, to await its end."""
        deadline, read = deadline_of(wait, "wait"), partial(self._evacuation, "GET", id)
        return poll(
            read(),
            read,
            lambda now: now.state == "running",
            f"{id} was still being evacuated",
            deadline,
            self._timeout_s,
            on_progress,
        )

    def cancel_evacuation(self, id: str) -> Evacuation:
        """Begin no more moves. The provider stays drained."""
        return self._evacuation("DELETE", id)

    def remove_provider(self, id: str, *, force: bool = False) -> None:
        """Refused while the provider holds slices, unless `force` writes those holds off."""
        answer = self._http.send("DELETE", _path("providers", id), query={"force": force or None})
        if answer.status_code != 204:
            raise self._http.foreign(answer)

    def check_provider(
        self, id: str, *, reserve: bool = False, thorough: bool = False, **trial: Unpack[TrialTerms]
    ) -> Check:
        """Try its address, TLS, credentials and listing. A failed step is no error: see `passed`.

        With `reserve`, one reservation is made and released too. With `thorough`, up to four are,
        to try what the guarantees rest on.
        """
        if trial and not (reserve or thorough):
            raise InputError(f"{next(iter(trial))} needs reserve=True")
        asked = {"reserve": trial if reserve or thorough else None}
        body = checked(CheckRequest, asked | {"thorough": True} if thorough else asked)
        path = f"{_path('providers', id)}/check"
        longer_s = (THOROUGH_WAITS if thorough else 2) * body.reserve.wait_s if body.reserve else 0
        return self._http.parse(Check, self._http.send("POST", path, body, longer_s=longer_s))

    def list_leaks(self, *, provider: str | None = None) -> Iterator[Leak]:
        """Yield what providers may hold for us under ids that we never got, oldest first."""
        return self._http.pages(LeakList, "leaks", provider=provider, limit=limits.MAX_PAGE_SIZE)

    def dismiss_leak(self, reservation_id: str) -> None:
        """Forget a possible leak. That releases nothing: only its provider can."""
        answer = self._http.send("DELETE", _path("leaks", reservation_id))
        if answer.status_code != 204:
            raise self._http.foreign(answer)

    def send_feedback(self, observations: _Observations, *, wait: bool = False) -> None:
        """Store new outcomes. With `wait`, return once plans reflect them."""
        body = checked(feedback.FeedbackBatch, _listed(observations, timed=False))
        answer = self._http.send("POST", "feedback", body, query={"wait": wait})
        self._http.parse(feedback.FeedbackReceipt, answer)

    def import_feedback(self, observations: _Observations) -> int:
        """Store and learn a history, oldest first. Return how many were new to the service."""
        body = checked(feedback.FeedbackImport, _listed(observations, timed=True))
        answer = self._http.send("POST", "feedback/imports", body)
        return self._http.parse(feedback.FeedbackReceipt, answer).stored

    def list_feedback(self, *, last: int | None = None) -> Iterator[feedback.StoredObservation]:
        """Yield the stored outcomes, or the `last` so many, oldest first."""
        pages = partial(
            self._http.pages, feedback.FeedbackPage, "feedback", limit=limits.MAX_BATCH_SIZE
        )
        if last is None:
            return pages()
        if not isinstance(last, int) or not 0 < last < 2**63:
            raise InputError("last must be a whole number above 0")
        # A cursor of the log is a count of observations.
        stats = self._http.parse(Stats, self._http.send("GET", "stats", query={"window_s": 1}))
        return iter(deque(pages(cursor=max(0, stats.observations - last)), last))

    def get_recovery(self) -> Recovery:
        """Compare the database with what the controllers hold."""
        return self._http.parse(Recovery, self._http.send("GET", "recovery"))

    def recover(
        self, action: Literal["adopt", "release"], ids: list[str] | None = None
    ) -> RecoveryResult:
        """Settle differences: `adopt` believes the controllers, and `release` the database."""
        body = checked(RecoveryDecision, {"action": action, "ids": ids})
        return self._http.parse(RecoveryResult, self._http.send("POST", "recovery", body))

    def _evacuation(
        self, method: str, id: str, body: EvacuationRequest | None = None
    ) -> Evacuation:
        answer = self._http.send(method, f"{_path('providers', id)}/evacuation", body)
        return self._http.parse(Evacuation, answer)

    def _request(
        self,
        method: str,
        path: str,
        body: SliceRequest | SliceChange,
        wait: bool | float,
        headers: Mapping[str, str],
    ) -> Slice:
        deadline = deadline_of(wait, "wait")
        headers = {**headers, **preference(deadline, self._timeout_s)}
        answer = self._http.send(method, path, body, headers=headers)
        slice = self._http.parse(Slice, answer)
        # A new name is done at once, also while an earlier change is under way.
        if answer.status_code != 202 or not concerns_providers(body.model_fields_set):
            return slice
        return follow(slice, self.get_slice, deadline, self._timeout_s)


def _path(collection: str, id: str) -> str:
    if not (
        isinstance(id, str) and len(id) <= limits.MAX_ID_LENGTH and re.fullmatch(ID_PATTERN, id)
    ):
        rule = f"up to {limits.MAX_ID_LENGTH} letters, digits and . _ : -"
        raise InputError(f"{quoted(id)} is not an id; an id has {rule}")
    return f"{collection}/{id}"


def _listed(observations: _Observations, *, timed: bool) -> dict[str, Any]:
    fields = (feedback.PastObservation if timed else feedback.Observation).model_fields
    rows: list[object] = []
    for each in observations:
        if isinstance(each, feedback.Observation | feedback.StoredObservation):
            each = {name: value for name, value in vars(each).items() if name in fields}
        # NumPy's booleans, which pandas gives, are no subclass of Python's.
        if isinstance(each, Mapping) and hasattr(each.get("accepted"), "tolist"):
            each = {**each, "accepted": each["accepted"].tolist()}
        rows.append(each)
    return {"observations": rows}
