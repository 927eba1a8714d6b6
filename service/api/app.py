"""Builds the FastAPI application from the routes, the error handlers and the security middleware."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import Depends, FastAPI
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api import (
    alarm_actions,
    alarm_stream,
    alarms,
    life,
    live,
    mills,
    operation,
    probes,
    reports,
    surveys,
    work,
)
from service.api.access import viewer
from service.api.context import Service
from service.api.problems import DOCUMENTED, answer_with_problems
from service.surveys.uploads import Uploads
from service.web import routes as web

MOST_BODY_BYTES = 64 * 1024
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


class SecurityMiddleware:
    """Limits the size of a request, and adds the headers that tell browsers to trust only this service.

    An upload has a limit of its own.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received, is_upload = 0, scope.get("path", "").endswith(surveys.UPLOAD)

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > MOST_BODY_BYTES and not is_upload:
                raise HTTPException(413, f"the body is over the limit of {MOST_BODY_BYTES // 1024} KB")
            return message

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        await self._app(scope, receive_within_limit, send_with_headers)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    yield
    app.state.uploads.close()


def create_app(service: Service, *, probes_only: bool = False) -> FastAPI:
    """The application. With `probes_only`, as for an ingest worker on its own, it serves only health and metrics."""
    app = FastAPI(
        title="Millward",
        version=version("millward"),
        summary="Condition monitoring for grinding mill drivetrains. It advises, and is not a protection system.",
        lifespan=_lifespan,
        docs_url=None,
        redoc_url=None,
        openapi_url=None if probes_only else "/openapi.json",
    )
    app.state.service, app.state.scrapers, app.state.uploads = service, set(), Uploads(service.settings)
    app.add_middleware(SecurityMiddleware)
    answer_with_problems(app)
    app.include_router(probes.router)
    if not probes_only:
        app.include_router(web.router)
        for routes in (mills, life, operation, live, work, alarm_stream, alarms, alarm_actions, reports, surveys):
            app.include_router(routes.router, prefix="/api/v1", dependencies=[Depends(viewer)], responses=DOCUMENTED)
    return app
