"""Puts the page on an application. Its data is under /v1/, where the guard asks for the token."""

import mimetypes
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from pydantic_core import to_json
from starlette.types import Scope

from mgmt_plane.dashboard import cesium
from mgmt_plane.dashboard.source import Source
from mgmt_plane.errors import InputError

STATIC = Path(__file__).with_name("static")
# Nothing may come from another host. CesiumJS needs eval, inline styles and workers made from blobs.
POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-eval' blob:; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; worker-src 'self' blob:; base-uri 'none'; form-action 'none'"
)
Count = Annotated[int, Query(ge=0)]


@contextmanager
def dashboard(app: FastAPI, source: Source) -> Iterator[FastAPI]:
    # Some hosts' tables call it plain text, and a browser then refuses the modules.
    mimetypes.add_type("text/javascript", ".js")
    with closing(cesium.Fetcher()) as fetcher:
        app.include_router(_routes(source, fetcher))
        app.mount("/static", _Files(directory=STATIC))
        app.mount(f"/cesium/{cesium.VERSION}", _Files(directory=cesium.folder(), check_dir=False))
        yield app


def _routes(source: Source, fetcher: cesium.Fetcher) -> APIRouter:
    routes = APIRouter(include_in_schema=False)  # They serve this version's page, and change with it.

    @routes.get("/")
    def page() -> Response:
        headers = {"Content-Security-Policy": POLICY, "Cache-Control": "no-cache"}
        return FileResponse(STATIC / "index.html", headers=headers)

    @routes.get("/v1/page/run")
    def run() -> Response:
        return _answer(source.about)

    @routes.get("/v1/page/timeline")
    def timeline(slots: Count = 0, happenings: Count = 0) -> Response:
        return _answer(lambda: source.timeline(slots, happenings))

    @routes.get("/v1/page/slots/{slot}")
    def frame(slot: int) -> Response:
        return _answer(lambda: source.frame(slot))

    @routes.get("/v1/page/slots/{slot}/path")
    def path(slot: int, start: Annotated[int, Query(alias="source", ge=0)], destination: Count) -> Response:
        return _answer(lambda: source.path(slot, (start, destination)))

    @routes.get("/v1/page/now")
    def now(stamp: str = "") -> Response:
        return _answer(lambda: source.now(stamp))

    @routes.get("/v1/page/globe")
    def globe() -> Response:
        return _answer(fetcher.state)

    return routes


def _answer(ask: Callable[[], object]) -> Response:
    try:
        body, code = ask(), 200
    except InputError as error:
        body, code = {"detail": str(error).encode(errors="replace").decode()}, 409
    return Response(
        to_json(body, inf_nan_mode="null"), code, {"Cache-Control": "no-store"}, "application/json"
    )


class _Files(StaticFiles):
    async def check_config(self) -> None:
        """The folder may not have been fetched yet, and its files are then simply not found."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        if "\0" in path:  # Older versions of Starlette raise on it.
            return Response(status_code=404)
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"  # Or an upgrade would mix old and new modules.
        return response
