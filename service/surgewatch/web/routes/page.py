"""The page's own files, and plotly.js from the package that carries it."""

from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException
from starlette.responses import FileResponse

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parent.parent / "static"
_FILES = {path.relative_to(_FOLDER).as_posix(): path for path in _FOLDER.rglob("*.*")} | {
    "plotly.min.js": Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
}
# The system's own table of types may be wrong about .js, and browsers refuse a module of the wrong type.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


@router.api_route("/", methods=["GET", "HEAD"])
async def page(request: Request) -> Response:
    return await static(request, "index.html")


@router.get("/static/{name:path}")
async def static(request: Request, name: str) -> Response:
    if (path := _FILES.get(name)) is None:
        raise HTTPException(404, "There is no such file.")
    response = FileResponse(path, 200, {"Cache-Control": "no-cache"}, _TYPES.get(path.suffix), stat_result=path.stat())
    if request.headers.get("if-none-match") == response.headers["etag"]:
        return Response(None, 304, {"Cache-Control": "no-cache", "ETag": response.headers["etag"]})
    return response
