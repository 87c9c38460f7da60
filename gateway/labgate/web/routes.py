"""What is served at which path. Only GET and HEAD are."""

import json
import logging
from collections.abc import AsyncIterator
from dataclasses import asdict
from functools import partial
from importlib.resources import files
from typing import Any
from urllib.parse import quote, urlencode

import anyio
from prometheus_client import generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp

from labgate.store import StoreError, blobs, results
from labgate.store.records import File, Result
from labgate.web import details, metrics, records
from labgate.web.guard import Guard, may_see_records
from labgate.web.overview import overview, summary
from labgate.web.rendering import Renderer
from labgate.web.source import Site

log = logging.getLogger(__name__)

CHUNK = 256 * 1024
_ASSETS = {
    "page.css": "text/css",
    "page.js": "text/javascript",
    "plot.js": "text/javascript",
    "icon.svg": "image/svg+xml",
}
_NOT_SHARED = (
    "Results are shown only on the gateway itself, at localhost, since this page has no login. "
    "To show them to all who can reach it, set web.share_records to true in the mapping."
)


def application(source: Site) -> ASGIApp:
    pages = _Pages(source)
    routes = {
        "/": pages.overview,
        "/instruments/{name}": pages.instrument,
        "/results": pages.search,
        "/results/{name}/{run}": pages.result,
        "/results/{name}/{run}/{index:int}": pages.download,
        "/status.json": pages.status,
        "/healthz": pages.health,
        "/metrics": pages.metrics,
        "/static/{name}": pages.asset,
    }
    app = Starlette(
        routes=[Route(path, endpoint) for path, endpoint in routes.items()],
        exception_handlers=dict.fromkeys((HTTPException, StoreError, Exception), pages.problem),
    )
    return Guard(app, source.config)


class _Pages:
    """Live objects are read on the event loop, which owns them. Stored ones, which can be large, in a thread."""

    def __init__(self, source: Site) -> None:
        self._source, self._store = source, source.store
        self._renderer, self._registry = Renderer(source.insecure), metrics.registry(source)
        self._assets = {name: (files("labgate.web") / "static" / name).read_bytes() for name in _ASSETS}
        self._last_bug: type[Exception] | None = None

    async def overview(self, request: Request) -> Response:
        return self._page("overview", site=overview(self._source, with_records=self._shares(request)))

    async def instrument(self, request: Request) -> Response:
        name, shares = request.path_params["name"], self._shares(request)
        instrument = next((each for each in self._source.instruments() if each.name == name), None)
        if instrument is None:
            raise HTTPException(404, f"The mapping has no instrument {name!r}.")
        return self._page(
            "instrument",
            seen=summary(instrument, with_records=shares),
            config=instrument.config,
            nameplate=instrument.connection.nameplate.value,
            health=instrument.health,
            waits=details.waits(instrument),
            wire=details.wire_lines(instrument) if shares else None,
            node_ids=details.node_ids(instrument),
        )

    async def search(self, request: Request) -> Response:
        self._require_records(request)
        given = dict(request.query_params)
        try:
            query = records.read_query(given)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None
        found = await self._store.read(records.find, query)
        names = {*found.instruments, *(each.name for each in self._source.instruments()), query.instrument} - {""}
        older = found.rest and urlencode(given | {"after": found.rest})
        return await self._stored_page("results", results=found.results, names=sorted(names), given=given, older=older)

    async def result(self, request: Request) -> Response:
        result = await self._result(request)
        trace = next((each for each in result.files if each.name == "trace.csv"), None)
        data = await self._store.read(blobs.read, trace.digest) if trace else b""
        return await self._stored_page(
            "result", result=result, plots=await anyio.to_thread.run_sync(records.plots, data)
        )

    async def download(self, request: Request) -> Response:
        """Never under its own type, since a client may have uploaded it."""
        result, index = await self._result(request), request.path_params["index"]
        if index >= len(result.files):
            raise HTTPException(404, "This result has no such file.")
        file = result.files[index]
        disposition = f"attachment; filename*=UTF-8''{quote(file.name, safe='', errors='replace')}"
        headers = {"Content-Disposition": disposition, "Content-Length": str(file.size)}
        return StreamingResponse(self._chunks(file), headers=headers, media_type="application/octet-stream")

    async def status(self, request: Request) -> Response:
        return _json(asdict(overview(self._source, with_records=self._shares(request))))

    async def health(self, request: Request) -> Response:
        """200 whatever the instruments do: a supervisor must not restart all of them for the sake of one."""
        instruments = self._source.instruments()
        unwell = [each.name for each in instruments if not each.health.is_well]
        trouble = self._source.store_trouble.value
        health = {
            "status": "degraded" if any(each.means_harm for each in self._source.attention.entries) else "ok",
            "instruments": len(instruments),
        }
        return _json(health | {"unhealthy": unwell} | ({"store_trouble": trouble.text} if trouble else {}))

    async def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self._registry), media_type="text/plain; version=0.0.4")

    async def asset(self, request: Request) -> Response:
        if (name := request.path_params["name"]) not in self._assets:
            raise HTTPException(404)
        return Response(self._assets[name], media_type=_ASSETS[name])

    async def problem(self, request: Request, error: Exception) -> Response:
        if isinstance(error, StoreError):
            error = HTTPException(503, str(error))
        elif not isinstance(error, HTTPException):
            if self._last_bug is not type(error):  # An open page asks again each second.
                self._last_bug = type(error)
                log.error("bug in the status page", exc_info=error)
            error = HTTPException(500, "This page has failed. The log says why; the instruments are not affected.")
        body = self._renderer.render("problem", code=error.status_code, message=error.detail)
        return HTMLResponse(body, error.status_code, error.headers)

    def _shares(self, request: Request) -> bool:
        return may_see_records(request, self._source.config)

    def _require_records(self, request: Request) -> None:
        if not self._shares(request):
            raise HTTPException(403, _NOT_SHARED)

    async def _result(self, request: Request) -> Result:
        self._require_records(request)
        result = await self._store.read(results.get, request.path_params["name"], request.path_params["run"])
        if result is None:
            raise HTTPException(404, "There is no such result.")
        return result

    async def _chunks(self, file: File) -> AsyncIterator[bytes]:
        for offset in range(0, file.size, CHUNK):
            yield await self._store.read(blobs.read, file.digest, offset, CHUNK)

    def _page(self, page: str, **context: Any) -> Response:
        return HTMLResponse(self._renderer.render(page, **context))

    async def _stored_page(self, page: str, **context: Any) -> Response:
        return await anyio.to_thread.run_sync(partial(self._page, page, **context))


def _json(content: object) -> Response:
    return Response(json.dumps(content), media_type="application/json")
