"""Serves the dashboard's files. They hold no data, so they need no key."""

import mimetypes
from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.staticfiles import StaticFiles

router = APIRouter(include_in_schema=False)

# Python takes types from the system's tables. Some call .js text/plain, which browsers refuse.
_MEDIA_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".html": "text/html",
    ".svg": "image/svg+xml",
}
for _suffix, _media_type in _MEDIA_TYPES.items():
    mimetypes.add_type(_media_type, _suffix)

_FILES = StaticFiles(directory=Path(__file__).with_name("static"))
# Found through the package's metadata, because importing plotly would slow the start.
_PLOTLY = StaticFiles(directory=str(distribution("plotly").locate_file("plotly/package_data")))

# Plotly adds an empty style element, and fills it through the CSS object model.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_PAGE_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; img-src 'self'; "
    "connect-src 'self'; frame-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
# A report is one file with its styles inline. It gets an origin of its own, away from the key.
_REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'self'; style-src 'unsafe-inline'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)


@router.get("/")
async def get_dashboard(request: Request) -> Response:
    return await _own_file(request, "index.html", _PAGE_POLICY)


@router.get("/static/report-frame")
async def get_report_frame(request: Request) -> Response:
    return await _own_file(request, "reports/frame.html", _REPORT_POLICY)


@router.get("/static/plotly.js")
async def get_plotly(request: Request) -> Response:
    response = await _PLOTLY.get_response("plotly.min.js", request.scope)
    response.headers["Cache-Control"] = "max-age=86400"
    return response


@router.get("/static/{path:path}")
async def get_file(request: Request, path: str) -> Response:
    return await _own_file(request, path, _PAGE_POLICY)


async def _own_file(request: Request, path: str, policy: str) -> Response:
    response = await _FILES.get_response(path, request.scope)
    # Checked on each use, so that an upgrade never mixes old modules with new ones.
    response.headers["Cache-Control"] = "no-cache"
    response.headers["Content-Security-Policy"] = policy
    return response
