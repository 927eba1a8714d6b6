"""Routes for health, readiness and Prometheus metrics."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Request, Response
from fastapi.security import HTTPAuthorizationCredentials
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from service.api.access import bearer, is_loopback, viewer
from service.api.context import TheService
from service.api.problems import DOCUMENTED
from storage.database import UNAVAILABLE

router = APIRouter(tags=["service"])


# The answer of /healthz and /readyz.
class Status(BaseModel):
    status: Literal["ok", "degraded"]
    problems: dict[str, str] = Field(description="By part. Only a caller on the same machine is told the causes.")


def _status(problems: dict[str, str], request: Request) -> Status:
    if not (request.client and is_loopback(request.client.host)):
        problems = dict.fromkeys(problems, "see the log")
    return Status(status="degraded" if problems else "ok", problems=problems)


@router.get("/healthz")
def health(service: TheService, request: Request) -> Status:
    """200 while the process lives, since a restart would not bring a database or broker back."""
    return _status(service.health.problems(), request)


@router.get("/readyz", responses={503: {"model": Status}})
def readiness(service: TheService, request: Request, response: Response) -> Status:
    """200 once the database answers and the broker has confirmed the subscriptions."""
    problems = service.health.unready()
    response.status_code = 503 if problems else 200
    return _status(problems, request)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}, **DOCUMENTED})
def metrics(
    service: TheService, request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(bearer)]
) -> Response:
    """For Prometheus."""
    caller = (credentials.credentials if credentials else None, request.headers.get("host"))
    admitted: set[tuple[str | None, str | None]] = request.app.state.scrapers
    try:
        viewer(request, service, credentials)
        admitted.add(caller)
    except HTTPException:
        admitted.discard(caller)
        raise
    except UNAVAILABLE:
        # Metrics matter most while the database is away, which is also when no token can be checked.
        if caller not in admitted:
            raise
    return Response(generate_latest(service.registry), media_type=CONTENT_TYPE_LATEST)
