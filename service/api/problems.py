"""Answers every error with RFC 9457 problem details."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from alarms.lifecycle import NotAllowed
from drivetrain.errors import InputError
from service.views.scope import NotFound
from storage.database import UNAVAILABLE

MEDIA_TYPE = "application/problem+json"


# The body of every error response.
class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


DOCUMENTED: dict[int | str, dict[str, Any]] = {
    status: {"description": text, "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    for status, text in (("4XX", "The request is wrong or not allowed."), (503, "The database cannot be reached."))
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    detail = detail.encode(errors="replace").decode()
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


async def _answer(_request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        causes = (f"{'.'.join(map(str, each['loc'][1:])) or 'body'}: {each['msg']}" for each in error.errors()[:10])
        return problem(422, "; ".join(causes))
    if isinstance(error, UNAVAILABLE):
        return problem(503, "the database cannot be reached; /healthz has the cause", {"Retry-After": "5"})
    for kind, status in ((NotFound, 404), (NotAllowed, 409), (InputError, 422)):
        if isinstance(error, kind):
            return problem(status, str(error))
    return problem(500, "Millward failed on this request; its log has the details")


def answer_with_problems(app: FastAPI) -> None:
    """Install the handlers that turn exceptions into problem responses."""
    for kind in (HTTPException, RequestValidationError, NotFound, NotAllowed, InputError, *UNAVAILABLE, Exception):
        app.add_exception_handler(kind, _answer)
