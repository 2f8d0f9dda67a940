"""Making an OpenAPI document tell the truth about errors: they are problem documents."""

from collections.abc import Callable
from typing import Any, Protocol

from railslice_proto.problems import MEDIA_TYPE, Problem

_PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}


class _Described(Protocol):
    @property
    def openapi(self) -> Callable[[], dict[str, Any]]: ...


def describe_problems(app: _Described) -> None:
    """Give every error answer of `app` the problem schema, and add a token as an option."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        schemas = document["components"]["schemas"]
        problem = Problem.model_json_schema(
            ref_template="#/components/schemas/{model}", mode="serialization"
        )
        for name, schema in {**problem.pop("$defs"), "Problem": problem}.items():
            schemas.setdefault(name, schema)
        for unused in ("HTTPValidationError", "ValidationError"):
            schemas.pop(unused, None)
        for path in document["paths"].values():
            for operation in path.values():
                responses = operation["responses"]
                responses.setdefault("4XX", {"description": "The request was refused."})
                for status, response in responses.items():
                    if status[0] in "45":
                        response["content"] = _PROBLEM
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"token": []}]
        return document

    setattr(app, "openapi", openapi)  # noqa: B010  (FastAPI's documented way to customise it)
