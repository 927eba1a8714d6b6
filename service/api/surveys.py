"""Routes for analysing an uploaded recording. No ledger, trend or alarm of the mill is changed by it."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import HTMLResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from alarms.lifecycle import NotAllowed
from drivetrain.errors import InputError
from service.api.access import Operator
from service.api.context import Service, TheService
from service.api.mills import DRIVE
from service.surveys.shapes import Options, Survey
from service.surveys.uploads import MOST_BYTES, Upload, Uploads

router = APIRouter(tags=["surveys"])
# The end of the one path whose body may be larger than the usual limit.
UPLOAD = "/surveys"
TOO_LARGE = f"the file is over the limit of {MOST_BYTES // 10**6} MB; use `millward analyze`, which has none"
_FILE = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


async def _uploads(request: Request) -> Uploads:
    uploads: Uploads = request.app.state.uploads
    return uploads


TheUploads = Annotated[Uploads, Depends(_uploads)]


def _begin(service: Service, uploads: Uploads, mill: str, drive: str, name: str) -> Upload:
    with service.scope() as scope:
        scope.drive_id(mill, drive)
    return uploads.begin(mill, drive, name, service.clock())


async def _receive(request: Request, upload: Upload) -> int:
    size = 0
    try:
        with upload.path.open("wb") as file:
            async for part in request.stream():
                if (size := size + len(part)) > MOST_BYTES:
                    raise HTTPException(413, TOO_LARGE)
                await asyncio.to_thread(file.write, part)
    except ClientDisconnect:
        raise InputError("the upload broke off") from None
    except OSError as error:
        raise HTTPException(413, f"the server cannot keep the file in its temporary folder: {error.strerror}") from None
    if not size:
        raise InputError("the file is empty")
    return size


@router.post(DRIVE + UPLOAD, status_code=202, openapi_extra=_FILE)
async def upload(
    request: Request,
    service: TheService,
    uploads: TheUploads,
    _holder: Operator,
    mill: str,
    drive: str,
    name: Annotated[str, Query(min_length=1, max_length=255, description="The file's name.")] = "recording",
) -> Survey:
    """The body is the file, of up to 200 MB. It is opened, but not yet analysed. Needs the role operator."""
    if (length := request.headers.get("content-length", "")).isdecimal() and float(length) > MOST_BYTES:
        raise HTTPException(413, TOO_LARGE)
    begun = await asyncio.to_thread(_begin, service, uploads, mill, drive, name)
    try:
        begun.update(size_bytes=await _receive(request, begun))
    except BaseException:
        uploads.remove(begun.survey.id)
        raise
    return uploads.run(begun, Options(), analyse=False)


@router.get("/surveys/{id}")
def survey(uploads: TheUploads, id: str) -> Survey:
    return uploads.find(id).survey


@router.post("/surveys/{id}/open", status_code=202)
def open_again(uploads: TheUploads, _holder: Operator, id: str, options: Options) -> Survey:
    """See how the file is read with these options. Needs the role operator."""
    return uploads.run_again(id, options, analyse=False)


@router.post("/surveys/{id}/analyze", status_code=202)
def analyze(uploads: TheUploads, _holder: Operator, id: str, options: Options) -> Survey:
    """Needs the role operator."""
    return uploads.run_again(id, options, analyse=True)


@router.post("/surveys/{id}/discard", status_code=204)
def discard(uploads: TheUploads, _holder: Operator, id: str) -> None:
    """Stop its analysis, and delete the file and the report. Needs the role operator."""
    uploads.remove(uploads.find(id).survey.id)


@router.get("/surveys/{id}/report", response_class=HTMLResponse)
def report(uploads: TheUploads, id: str) -> HTMLResponse:
    """One self-contained page, once the survey is `done`."""
    if (found := uploads.find(id)).survey.state != "done":
        raise NotAllowed(f"the recording is {found.survey.state}, and has no report yet")
    return HTMLResponse(found.report.read_bytes())
