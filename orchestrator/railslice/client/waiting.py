"""Following work until the service has finished it, and telling how a slice's turned out."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, TypeVar

from railslice.client.transport import ServiceError, ServiceUnreachableError
from railslice_proto.errors import InputError, RailsliceError
from railslice_proto.plans import Sla
from railslice_proto.problems import TYPE_PREFIX, Problem
from railslice_proto.slices import Slice, SliceState

_FIRST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 2.0
_LONGEST_REQUEST_S = 30
_PASSING_STATUSES = (429, 503)
_GONE = (SliceState.RELEASING, SliceState.RELEASED)

_Thing = TypeVar("_Thing")
Work = Literal["reserving", "changing", "releasing"]


def work_on(slice: Slice) -> Work | None:
    """What the providers are doing for the slice, if anything."""
    if slice.state is SliceState.RESERVING:
        return "reserving"
    if slice.state is SliceState.RELEASING:
        return "releasing"
    return "changing" if slice.changing else None


def concerns_providers(fields: Iterable[str]) -> bool:
    """Whether a change of these fields may need new reservations."""
    return not Sla.model_fields.keys().isdisjoint(fields)


def deadline_of(limit: bool | float | None, name: str) -> float:
    """The monotonic time at which to stop waiting. `True` and `None` mean never."""
    if limit is True or limit is None:
        return math.inf
    if not (isinstance(limit, int | float) and limit >= 0):
        raise InputError(f"{name} must be a number of seconds, 0 or more")
    return time.monotonic() + limit


def preference(deadline: float, timeout_s: float) -> dict[str, str]:
    """Ask for an answer by the deadline, and well before the connection would time out."""
    seconds = round(min(deadline - time.monotonic(), timeout_s / 2, _LONGEST_REQUEST_S))
    return {"Prefer": f"wait={seconds}" if seconds > 0 else "respond-async"}


def pauses() -> Iterator[float]:
    pause_s = _FIRST_PAUSE_S
    while True:
        yield pause_s
        pause_s = min(1.5 * pause_s, _LONGEST_PAUSE_S)


def is_passing(error: RailsliceError) -> bool:
    """Whether the same call may succeed later, as after a restart."""
    if isinstance(error, ServiceError):
        return error.problem.status in _PASSING_STATUSES
    return isinstance(error, ServiceUnreachableError)


def poll(
    now: _Thing,
    read: Callable[[], _Thing],
    goes_on: Callable[[_Thing], bool],
    doing: str,
    deadline: float,
    patience_s: float,
    on_progress: Callable[[_Thing], object] | None,
) -> _Thing:
    """Read again while the work goes on, up to the deadline.

    The work outlives a restart of the service, so an outage of up to `patience_s` is sat out.
    """
    waits, answered_at = pauses(), time.monotonic()
    while goes_on(now) and (left_s := deadline - time.monotonic()) > 0:
        if on_progress:
            on_progress(now)
        time.sleep(min(next(waits), left_s))
        try:
            now, answered_at = read(), time.monotonic()
        except RailsliceError as error:
            if not is_passing(error):
                raise
            if time.monotonic() - answered_at > patience_s:
                raise ServiceUnreachableError(f"{error}; {doing}") from error
    return now


def follow(
    first: Slice,
    read: Callable[[str], Slice],
    deadline: float,
    patience_s: float,
    on_progress: Callable[[Slice], object] | None = None,
) -> Slice:
    """Poll until the work that `first` shows has ended, and raise if it was turned down."""
    work = work_on(first)

    def goes_on(slice: Slice) -> bool:
        same = work != "changing" or slice.last_change == first.last_change
        return work is not None and work_on(slice) == work and same

    doing = f"slice {first.id} was still {work}"
    slice = poll(first, lambda: read(first.id), goes_on, doing, deadline, patience_s, on_progress)
    if goes_on(slice):
        return slice
    if problem := _failure(first, slice):
        raise ServiceError(problem)
    return slice


def _failure(first: Slice, last: Slice) -> Problem | None:
    """The answer that the request would have got, had the service held it open."""
    work = work_on(first)
    if work == "changing":
        return _failed_change(first, last)
    if work == "reserving" or first.state is SliceState.FAILED:
        for event in last.history:
            if event.state is SliceState.ACTIVE:
                return None
            if event.state is SliceState.FAILED:
                return _not_admitted(last, event.reason)
        return _deleted(last) if last.state in _GONE else None
    return None


def _failed_change(first: Slice, last: Slice) -> Problem | None:
    began, ended = first.last_change, last.last_change
    if began and ended and began.id == ended.id:
        outcome, reason = ended.outcome, ended.reason
    # A later change has followed it, or the service is too old to say.
    elif any(getattr(first, term) != getattr(last, term) for term in Sla.model_fields):
        return None
    else:
        outcome = (
            "cancelled" if last.state in _GONE else "refused" if last.verdict else "interrupted"
        )
        reason = "the change was not admitted"
    if outcome in ("refused", "unreachable"):
        return _not_admitted(last, f"the slice is unchanged, because {reason}")
    if outcome == "interrupted":
        return _problem(409, "busy", "the change was interrupted; the slice is unchanged", last)
    return _deleted(last) if outcome == "cancelled" else None


def _not_admitted(slice: Slice, detail: str) -> Problem:
    if slice.suggested_delay_ms:
        detail += f". A budget of {slice.suggested_delay_ms:.3g} ms is likely to succeed"
    refused = any(answer.outcome == "refused" for answer in slice.verdict or ())
    status, kind = (409, "refused") if refused else (503, "unreachable")
    problem = _problem(status, kind, detail, slice)
    problem.domains, problem.suggested_delay_ms = slice.verdict, slice.suggested_delay_ms
    return problem


def _deleted(slice: Slice) -> Problem:
    detail = f"slice {slice.id} was deleted before this request could finish"
    return _problem(409, "deleted", detail, slice)


def _problem(status: int, kind: str, detail: str, slice: Slice) -> Problem:
    return Problem(
        type=TYPE_PREFIX + kind,
        title=kind.capitalize(),
        status=status,
        detail=detail,
        slice_id=slice.id,
    )
