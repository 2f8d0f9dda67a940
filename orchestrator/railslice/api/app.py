"""The web application: which APIs it serves."""

from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from railslice.api import operations
from railslice.api.camara import routes as camara
from railslice.api.camara.errors import CAMARA
from railslice.api.native import (
    checks,
    evacuations,
    events,
    feedback,
    insight,
    leaks,
    measurements,
    providers,
    recovery,
    slices,
)
from railslice.api.problems import NATIVE, Dialect
from railslice.api.threegpp import routes as threegpp
from railslice.api.threegpp.errors import THREEGPP
from railslice.dashboard.pages import mount_dashboard
from railslice_proto.errors import RailsliceError
from railslice_proto.schema import describe_problems

# The first whose prefix matches a path is used.
DIALECTS = (CAMARA, THREEGPP, NATIVE)


async def _respond(request: Request, error: Exception) -> Response:
    dialect: Dialect = request.scope["dialect"]
    return dialect.respond(error, request.scope)


def create_api() -> FastAPI:
    """The routes alone. They expect to be called through the gate."""
    api = FastAPI(
        title="Railslice",
        summary="Reserves end-to-end network slices across providers.",
        version=version("railslice"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=dict.fromkeys(
            (RailsliceError, RequestValidationError, HTTPException, Exception), _respond
        ),
    )
    # Routes are tried in order, so the busiest come first.
    native = (
        slices,
        feedback,
        providers,
        insight,
        measurements,
        events,
        evacuations,
        recovery,
        leaks,
        checks,
    )
    for module in (*native, camara, threegpp, operations):
        api.include_router(module.router)
    mount_dashboard(api)
    describe_problems(api)
    return api
