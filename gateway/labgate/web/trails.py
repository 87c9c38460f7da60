"""The pages of past alarms and of the audit trail."""

from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from functools import partial
from sqlite3 import Connection
from urllib.parse import urlencode

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from labgate.store import audit, excursions
from labgate.store.audit import Entry
from labgate.store.codec import END, cells, headings
from labgate.store.excursions import Excursion
from labgate.web.downloads import STYLES, attachment, dated, style_of, table
from labgate.web.records import NO_SUCH_PAGE, PAGE, days_of
from labgate.web.rendering import Pages

ENTRIES_AT_ONCE = 1000

AuditSearch = Callable[[Connection, int, int], list[tuple[int, Entry]]]
"""Is given the seq to go back from, and how many entries to find."""


class TrailPages:
    def __init__(self, pages: Pages) -> None:
        self._pages, self._store = pages, pages.site.store

    async def alarms(self, request: Request) -> Response:
        given, found = await self._excursions(request)
        start = _number(given, "skip", 0)
        filters = {key: given[key] for key in ("instrument", "text", "since", "until") if given.get(key)}
        links = {
            "after": urlencode(filters | {"skip": start + PAGE}) if start + PAGE < len(found) else "",
            "before": urlencode(filters | {"skip": max(start - PAGE, 0)}) if start else "",
        }
        names = self._pages.instrument_names(*(each.instrument for each in found), given.get("instrument", ""))
        page = found[::-1][start : start + PAGE]
        return await self._pages.show(
            request, "alarms", found=page, count=len(found), names=names, given=filters, links=links, styles=STYLES
        )

    async def alarms_table(self, request: Request) -> Response:
        async def rows() -> AsyncIterator[Iterable[list[object]]]:
            yield map(cells, found)

        _, found = await self._excursions(request)
        return attachment(dated("alarms", "csv"), table(headings(Excursion), rows(), style_of(request)), "text/csv")

    async def audit(self, request: Request) -> Response:
        given, search = self._audit_search(request)
        found = await self._store.read_aside(search, _number(given, "after", END), PAGE + 1)
        filters = {key: given[key] for key in ("text", "since", "until") if given.get(key)}
        links = {
            "after": urlencode(filters | {"after": found[PAGE - 1][0]}) if len(found) > PAGE else "",
            "before": urlencode(filters | {"after": ""}) if given.get("after") else "",
        }
        return await self._pages.show(request, "audit", found=found[:PAGE], given=filters, links=links, styles=STYLES)

    async def audit_table(self, request: Request) -> Response:
        async def rows() -> AsyncIterator[Iterable[list[object]]]:
            before = END
            while found := await self._store.read_aside(search, before, ENTRIES_AT_ONCE):
                before = found[-1][0]
                yield [[seq, *cells(entry)] for seq, entry in found]

        _, search = self._audit_search(request)
        columns = "seq", *headings(Entry)
        return attachment(dated("audit", "csv"), table(columns, rows(), style_of(request)), "text/csv")

    async def _excursions(self, request: Request) -> tuple[dict[str, str], list[Excursion]]:
        given, days = self._pages.search_in(request, days_of)
        instrument, text = given.get("instrument") or None, given.get("text", "").strip()
        return given, await self._store.read_aside(excursions.search, instrument, *days, text)

    def _audit_search(self, request: Request) -> tuple[dict[str, str], AuditSearch]:
        if not self._pages.visitor(request).is_admin:
            raise HTTPException(403, "The audit trail is shown only to an admin who has logged in.")
        given, (since, until) = self._pages.search_in(request, days_of)
        return given, partial(audit.search, text=given.get("text", "").strip(), since=since, until=until)


def _number(given: Mapping[str, str], key: str, default: int) -> int:
    text = given.get(key, "")
    if text and not (text.isascii() and text.isdecimal() and len(text) < 18):
        raise HTTPException(400, NO_SUCH_PAGE)
    return int(text) if text else default
