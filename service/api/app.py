"""Puts the routes together."""

from importlib.metadata import version

from fastapi import Depends, FastAPI

from service.api import alarm_actions, alarm_stream, alarms, life, mills, operation, probes, reports
from service.api.access import viewer
from service.api.context import Service
from service.api.guard import SecurityMiddleware
from service.api.problems import DOCUMENTED, answer_with_problems
from service.web import routes as web


def create_app(service: Service, *, probes_only: bool = False) -> FastAPI:
    """An ingest worker on its own serves only its health and metrics."""
    app = FastAPI(
        title="Millward",
        version=version("millward"),
        summary="Condition monitoring for grinding mill drivetrains. It advises, and is not a protection system.",
        docs_url=None,
        redoc_url=None,
        openapi_url=None if probes_only else "/openapi.json",
    )
    app.state.service, app.state.scrapers = service, set()
    app.add_middleware(SecurityMiddleware)
    answer_with_problems(app)
    app.include_router(probes.router)
    if not probes_only:
        app.include_router(web.router)
        for routes in (mills, life, operation, alarm_stream, alarms, alarm_actions, reports):
            app.include_router(routes.router, prefix="/api/v1", dependencies=[Depends(viewer)], responses=DOCUMENTED)
    return app
