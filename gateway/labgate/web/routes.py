"""What is served at which path. Without `web.operate`, only GET and HEAD are."""

import json
import logging
from dataclasses import asdict
from importlib.resources import files

from prometheus_client import generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from labgate.store import StoreError
from labgate.web import metrics
from labgate.web.guard import Guard
from labgate.web.live import LivePages
from labgate.web.operating import Desk
from labgate.web.overview import overview
from labgate.web.rendering import Pages
from labgate.web.source import Site
from labgate.web.stored import StoredPages
from labgate.web.trails import TrailPages
from labgate.web.visitors import visitor_of

log = logging.getLogger(__name__)

_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_BUG = "This page has failed. The log says why; the instruments are not affected."


def application(site: Site) -> ASGIApp:
    pages = Pages(site)
    live, stored, trails, plain = LivePages(pages), StoredPages(pages), TrailPages(pages), _Plain(pages)
    shown = {
        "/": live.overview,
        "/frame": live.frame,
        "/instruments/{name}": live.instrument,
        "/instruments/{name}/samples": live.bench,
        "/instruments/{name}/programs": live.programs,
        "/instruments/{name}/history": live.history,
        "/results": stored.search,
        "/results.csv": stored.table,
        "/results.zip": stored.archive,
        "/results/{name}/{run}": stored.result,
        "/results/{name}/{run}/{index:int}": stored.file,
        "/sample": stored.sample,
        "/alarms": trails.alarms,
        "/alarms.csv": trails.alarms_table,
        "/audit": trails.audit,
        "/audit.csv": trails.audit_table,
        "/status.json": plain.status,
        "/healthz": plain.health,
        "/metrics": plain.metrics,
        "/static/{name}": plain.asset,
    }
    routes = [Route(path, endpoint) for path, endpoint in shown.items()]
    if site.operating:
        desk = Desk(pages, site.operating)
        routes += [
            Route("/login", desk.login, methods=["GET", "POST"]),
            Route("/logout", desk.logout, methods=["POST"]),
            Route("/commands", desk.command, methods=["POST"]),
        ]
    handlers = dict.fromkeys((HTTPException, StoreError, ClientDisconnect, Exception), plain.problem)
    return Guard(Starlette(routes=routes, exception_handlers=handlers), site.config)


class _Plain:
    """What programs ask for, and what is left when a page fails."""

    def __init__(self, pages: Pages) -> None:
        self._pages, self._site, self._registry = pages, pages.site, metrics.registry(pages.site)
        self._assets = {each.name: each.read_bytes() for each in (files("labgate.web") / "static").iterdir()}
        self._last_bug: type[Exception] | None = None

    async def status(self, request: Request) -> Response:
        shares = visitor_of(request, self._site, is_active=False).sees_records
        return _json(asdict(overview(self._site, with_records=shares)))

    async def health(self, request: Request) -> Response:
        """200 whatever the instruments do: a supervisor must not restart all of them for the sake of one."""
        instruments, trouble = self._site.instruments(), self._site.store_trouble.value
        health = {
            "status": "degraded" if self._site.attention.means_harm else "ok",
            "instruments": len(instruments),
            "unhealthy": [each.name for each in instruments if not each.health.is_well],
        }
        return _json(health | ({"store_trouble": trouble.text} if trouble else {}))

    async def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self._registry), media_type="text/plain; version=0.0.4")

    async def asset(self, request: Request) -> Response:
        if (name := request.path_params["name"]) not in self._assets:
            raise HTTPException(404)
        return Response(self._assets[name], media_type=_MEDIA_TYPES[name.rpartition(".")[2]])

    async def problem(self, request: Request, error: Exception) -> Response:
        if isinstance(error, StoreError | ClientDisconnect):
            error = HTTPException(503, str(error))
        if not isinstance(error, HTTPException):
            if self._last_bug is not type(error):  # An open page asks again twice a second.
                self._last_bug = type(error)
                log.error("bug in the status page", exc_info=error)
            return PlainTextResponse(_BUG, 500)
        response = await self._pages.show(
            request, "problem", error.status_code, code=error.status_code, message=error.detail
        )
        response.headers.update(error.headers or {})
        return response


def _json(content: object) -> Response:
    return Response(json.dumps(content), media_type="application/json")
