"""3GPP's error bodies."""

from typing import Any

from fastapi import Response

from railslice.api.problems import Dialect, kind_of
from railslice.api.standards import answer_json
from railslice_proto.problems import Problem

ROOT = "/3GPPManagement/"

_TYPES = {
    400: "VALIDATION_ERROR",
    404: "IE_NOT_FOUND",
    413: "SERVER_LIMITATION",
    429: "SERVER_LIMITATION",
}


def _render(problem: Problem, path: str) -> Response:
    kind = kind_of(problem)
    status = 400 if kind == "invalid" else problem.status
    body: dict[str, Any] = {
        "status": str(status),
        "type": _TYPES.get(status, "APPLICATION_LAYER_ERROR"),
        "reason": kind.upper().replace("-", "_"),
        "title": problem.detail,
    }
    if fields := [error.field for error in problem.errors or () if error.field != "body"]:
        body["badAttributes"] = fields
    elif problem.constraint == "availability":
        body["badAttributes"] = [problem.constraint]
    return answer_json(body, status)


THREEGPP = Dialect(ROOT, _render)
