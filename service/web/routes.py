"""Serves the pages, and the JavaScript that they borrow from installed packages. None of it holds a site's data."""

import gzip
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

router = APIRouter(include_in_schema=False)
OWN = Path(__file__).with_name("static")
# The package that ships each file, and its folder there.
BORROWED = {
    "plotly.min.js": ("plotly", "package_data"),
    "swagger-ui-bundle.js": ("fastapi_swagger", "resources"),
    "swagger-ui.css": ("fastapi_swagger", "resources"),
}
# The system's own table is not asked: on Windows it may call a script plain text, which a browser will not run.
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@dataclass(frozen=True)
class _File:
    compressed: bytes
    etag: str


@cache
def _paths() -> dict[str, Path]:
    paths = {path.relative_to(OWN).as_posix(): path for path in OWN.rglob("*") if path.suffix in MEDIA_TYPES}
    for name, (package, folder) in BORROWED.items():
        # Finding a package does not import it.
        if (spec := find_spec(package)) and spec.origin:
            paths[name] = Path(spec.origin).parent / folder / name
    return paths


@cache
def _read(path: Path, _changed_at: int) -> _File:
    content = path.read_bytes()
    return _File(gzip.compress(content, 6), f'W/"{hashlib.sha256(content).hexdigest()[:20]}"')


@router.get("/static/{name:path}")
def static(request: Request, name: str) -> Response:
    if (path := _paths().get(name)) is None:
        raise HTTPException(404, "there is no such file")
    file, media_type = _read(path, path.stat().st_mtime_ns), MEDIA_TYPES[path.suffix]
    # A browser keeps the file, and asks each time whether it still holds, so an upgrade shows at once.
    headers = {"ETag": file.etag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
    if file.etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(file.compressed, media_type=media_type, headers=headers | {"Content-Encoding": "gzip"})
    return Response(gzip.decompress(file.compressed), media_type=media_type, headers=headers)


@router.get("/")
def pages(request: Request) -> Response:
    return static(request, "index.html")


@router.get("/docs")
def api_docs(request: Request) -> Response:
    return static(request, "docs.html")
