"""CAMARA's error bodies, and its correlator header."""

import re
from collections.abc import Mapping

from fastapi import Response

from railslice.api.camara.versions import PREFIX, VERSIONS
from railslice.api.problems import Dialect, ProblemError, kind_of
from railslice.api.standards import answer_json
from railslice_proto.problems import Problem

CORRELATOR = re.compile(r"[a-zA-Z0-9_:;./<>{}-]{0,256}")

_LONGEST_MESSAGE = 512
_NO_RESOURCES = ("refused", "infeasible", "no-providers", "deleted")
# The schemas list few statuses, so a problem takes the nearest one that they have.
_NEAREST = {408: 400, 409: 429, 413: 400, 422: 400}
_OWN_CODES = {"out-of-range": "OUT_OF_RANGE", "quota-exceeded": "QUOTA_EXCEEDED"}
_CODES = {
    400: "INVALID_ARGUMENT",
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    405: "METHOD_NOT_ALLOWED",
    429: "TOO_MANY_REQUESTS",
    503: "UNAVAILABLE",
}


class OutOfRangeError(ProblemError):
    def __init__(self, detail: str) -> None:
        super().__init__(400, "out-of-range", detail)


def _render(problem: Problem, path: str) -> Response:
    kind, status = kind_of(problem), _NEAREST.get(problem.status, problem.status)
    code = _OWN_CODES.get(kind) or _CODES.get(status, "INTERNAL")
    if kind in (*_NO_RESOURCES, "unserved-area"):
        version = next(version for version in VERSIONS if path.startswith(version.base))
        status = 422
        code = version.no_resources_code if kind in _NO_RESOURCES else version.unserved_area_code
    message = problem.detail
    if len(message) > _LONGEST_MESSAGE:
        message = message[: _LONGEST_MESSAGE - 3] + "..."
    return answer_json({"status": status, "code": code, "message": message}, status)


def _echo(headers: Mapping[bytes, bytes]) -> list[tuple[bytes, bytes]]:
    correlator = headers.get(b"x-correlator")
    if correlator is None or not CORRELATOR.fullmatch(correlator.decode("latin-1")):
        return []
    return [(b"x-correlator", correlator)]


CAMARA = Dialect(PREFIX, _render, _echo)
