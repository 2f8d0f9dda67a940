"""Every error becomes a problem first. A dialect then writes it in its own API's form."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import Scope

from railslice import errors
from railslice.learning.diary import NoRoomError
from railslice.planning.plan import InfeasibleError, PluginError
from railslice.sites.coverage import UnservedAreaError
from railslice.slices.errors import DeletedMeanwhileError, NotAdmittedError
from railslice.store.errors import QuotaError, StoreUnavailableError
from railslice_proto.errors import InputError, RailsliceError
from railslice_proto.problems import MEDIA_TYPE, TYPE_PREFIX, FieldError, Problem
from railslice_proto.validation import field_errors, summary

_PLAIN: dict[type[Exception], tuple[int, str]] = {
    errors.NotFoundError: (404, "not-found"),
    errors.GoneError: (410, "gone"),
    errors.WrongStateError: (409, "wrong-state"),
    errors.BusyError: (409, "busy"),
    errors.KeyInFlightError: (409, "key-in-flight"),
    errors.KeyReusedError: (422, "key-reused"),
    errors.OverloadedError: (429, "overloaded"),
    QuotaError: (409, "quota-exceeded"),
    PluginError: (500, "internal"),
    InputError: (422, "invalid"),
}
_WORTH_RETRYING = {"busy", "key-in-flight", "overloaded", "unreachable", "database-unavailable"}
_STALE = (
    "The estimate may be out of date: a slice request without min_acceptance, or feedback,"
    " refreshes it"
)


class ProblemError(RailsliceError):
    """An error that exists only at the HTTP level."""

    def __init__(self, status: int, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.status = status
        self.kind = kind


def kind_of(problem: Problem) -> str:
    return problem.type.removeprefix(TYPE_PREFIX)


def _problem(status: int, kind: str, detail: object, **members: Any) -> Problem:
    return Problem(
        type=TYPE_PREFIX + kind,
        title=kind.replace("-", " ").capitalize(),
        status=status,
        detail=str(detail).encode(errors="backslashreplace").decode(),
        **members,
    )


def problem_for(error: Exception) -> Problem:
    match error:
        case ProblemError():
            return _problem(error.status, error.kind, error)
        case RequestValidationError():
            first = error.errors()[0]
            if first["type"] == "json_invalid":
                cause = f"{first['ctx']['error']} at character {first['loc'][-1]}"
                return _problem(400, "malformed", f"the body is not JSON: {cause}")
            invalid = field_errors(error.errors())
            return _problem(422, "invalid", summary(invalid), errors=invalid)
        case HTTPException(status_code=400):
            return _problem(400, "malformed", "the body is not JSON")
        case HTTPException():
            kind = HTTPStatus(error.status_code).phrase.lower().replace(" ", "-")
            return _problem(error.status_code, kind, error.detail)
        case errors.InvalidFieldError():
            invalid = [FieldError(field=error.field, message=error.message)]
            kind = "unserved-area" if isinstance(error, UnservedAreaError) else "invalid"
            return _problem(422, kind, error, errors=invalid)
        case NoRoomError():
            window = {"earliest_start_time": error.start, "earliest_end_time": error.end}
            return _problem(409, "no-providers", error, domain=error.domain, **window)
        case InfeasibleError(constraint="providers"):
            return _problem(409, "no-providers", error)
        case InfeasibleError(constraint="min_acceptance"):
            return _problem(422, "infeasible", f"{error}. {_STALE}", constraint=error.constraint)
        case InfeasibleError():
            return _problem(422, "infeasible", error, constraint=error.constraint)
        case NotAdmittedError():
            return _not_admitted(error)
        case DeletedMeanwhileError():
            return _problem(409, "deleted", error, slice_id=error.slice_id)
        case StoreUnavailableError():
            return _problem(503, "database-unavailable", f"the database is unavailable: {error}")
    for error_type, (status, kind) in _PLAIN.items():
        if isinstance(error, error_type):
            return _problem(status, kind, error)
    return _problem(500, "internal", "an unexpected error; the log has it under the request id")


def _not_admitted(error: NotAdmittedError) -> Problem:
    detail = str(error)
    if error.suggested_delay_ms:
        detail += f". A budget of {error.suggested_delay_ms:.3g} ms is likely to succeed"
    if error.keyed:
        detail += ". To try again, use a new Idempotency-Key"
    status, kind = (409, "refused") if error.refused else (503, "unreachable")
    return _problem(
        status,
        kind,
        detail,
        slice_id=error.slice_id,
        domains=error.answers,
        suggested_delay_ms=error.suggested_delay_ms,
    )


def _as_problem_document(problem: Problem, path: str) -> Response:
    body = problem.model_dump_json(exclude_none=True)
    return Response(body, problem.status, media_type=MEDIA_TYPE)


@dataclass(frozen=True)
class Dialect:
    """How the API under `prefix` writes errors, and which request headers it echoes."""

    prefix: str
    render: Callable[[Problem, str], Response]
    echo: Callable[[Mapping[bytes, bytes]], list[tuple[bytes, bytes]]] = lambda headers: []

    def respond(self, error: Exception, scope: Scope) -> Response:
        problem, path = problem_for(error), scope["path"]
        resuming = path == "/v1/events" and b"last-event-id" in dict(scope["headers"])
        if resuming and kind_of(problem) in _WORTH_RETRYING:
            # An EventSource takes any error for final, but comes back when a stream ends.
            return Response(
                b"retry: 1000\n\n", 200, {"Cache-Control": "no-cache"}, "text/event-stream"
            )
        response = self.render(problem, path)
        if isinstance(error, HTTPException):
            response.headers.update(error.headers or {})
        if problem.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        is_final = isinstance(error, NotAdmittedError) and error.keyed
        if kind_of(problem) in _WORTH_RETRYING and not is_final:
            response.headers["Retry-After"] = "1"
        return response


NATIVE = Dialect("/", _as_problem_document)
