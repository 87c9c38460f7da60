"""Makes pages from the templates, which escape all that they are given."""

import secrets
import socket
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, TypeVar

import anyio.lowlevel
import jinja2
from markupsafe import Markup
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from labgate import __version__
from labgate.runtime.core.variable import symbol
from labgate.runtime.instrument import Instrument
from labgate.web.orders import Reply
from labgate.web.overview import concerns, stops
from labgate.web.rows import segment
from labgate.web.source import Site
from labgate.web.tickets import LIFETIME, Tickets
from labgate.web.visitors import Visitor, visitor_of

T = TypeVar("T")

SLICE = 0.0005
"""Seconds of rendering after which the instruments have their turn."""
_NOT_SHARED = (
    "Results are shown only on the gateway itself, at localhost{}. "
    "To show them to all who can reach this page, set web.share_records to true in the mapping."
)


class Pages:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.tickets: Tickets[Reply] = Tickets()
        self._ticket_mark = secrets.token_hex(16)
        """Stands for the ticket, so that one rendering can serve several visitors."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("labgate.web"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        environment.globals |= {
            "version": __version__,
            "host": socket.gethostname(),
            "insecure": site.insecure,
            "has_login": bool(site.operating),
            "ticket": self._ticket_mark,
        }
        environment.filters |= {
            "duration": _duration,
            "moment": _moment,
            "segment": segment,
            "symbol": symbol,
            "digits": "{:f}".format,
        }
        self._templates = {name: environment.get_template(name) for name in environment.list_templates()}

    def visitor(self, request: Request) -> Visitor:
        return visitor_of(request, self.site)

    def instrument(self, request: Request) -> Instrument:
        if found := self.site.instrument(name := request.path_params["name"]):
            return found
        raise HTTPException(404, f"The mapping has no instrument {name!r}.")

    def instrument_names(self, *others: str) -> list[str]:
        """Those of the mapping, and the others that a search has met."""
        return sorted({*others, *(each.name for each in self.site.instruments())} - {""})

    def require_records(self, request: Request) -> None:
        if not self.visitor(request).sees_records:
            others = ", and to those who have logged in" if self.site.operating else ""
            raise HTTPException(403, _NOT_SHARED.format(others))

    def search_in(self, request: Request, read: Callable[[Mapping[str, str]], T]) -> tuple[dict[str, str], T]:
        """The parameters of a search of records, and what `read` makes of them. Its ValueError is for the visitor."""
        self.require_records(request)
        given = dict(request.query_params)
        try:
            return given, read(given)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None

    async def show(
        self, request: Request, page: str, status: int = 200, lifetime: float = LIFETIME, /, **context: Any
    ) -> Response:
        """With the frame that every page has: who is logged in, what needs attention, and what can be stopped."""
        visitor = self.visitor(request)
        here = request.scope["raw_path"].decode("latin-1") + f"?{request.url.query}" * bool(request.url.query)
        frame = {
            "visitor": visitor,
            "back": here,
            "attention": concerns(self.site, with_records=visitor.sees_records),
            "stops": stops(self.site) if visitor.may_operate else [],
        }
        text = str(await self.render(page, **frame | context))
        if visitor.caller:
            text = text.replace(self._ticket_mark, self.tickets.issue(visitor.token, lifetime))
        return HTMLResponse(text.encode(errors="backslashreplace"), status)  # A client's text need not be Unicode.

    async def render(self, page: str, /, **context: Any) -> Markup:
        pieces, due = [], time.monotonic() + SLICE
        for piece in self._templates[f"{page}.html"].generate(page=page, **context):
            pieces.append(piece)
            if time.monotonic() > due:
                await anyio.lowlevel.checkpoint()
                due = time.monotonic() + SLICE
        return Markup("".join(pieces))


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def _moment(time: datetime, form: str = "%Y-%m-%d %H:%M:%S %Z") -> str:
    return format(time.astimezone(), form)
