"""The pages of what is stored: results, alarms and the audit trail."""

from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import fields
from datetime import datetime
from functools import partial
from sqlite3 import Connection
from typing import Any, TypeVar
from urllib.parse import urlencode

import anyio
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from labgate.store import audit, blobs, chain, excursions, lookup, results
from labgate.store.audit import Entry
from labgate.store.codec import END
from labgate.store.excursions import Excursion
from labgate.store.records import Result
from labgate.store.search import Criteria, Position
from labgate.web import downloads, records
from labgate.web.downloads import STYLES, Style, attachment, dated
from labgate.web.rendering import Pages
from labgate.web.rows import row_of
from labgate.web.visitors import REFRESH

T = TypeVar("T")

MOST_IN_A_TABLE, MOST_IN_AN_ARCHIVE, MOST_OF_A_SAMPLE = 100_000, 10_000, 200


class StoredPages:
    def __init__(self, pages: Pages) -> None:
        self._pages, self._site, self._store = pages, pages.site, pages.site.store

    async def search(self, request: Request) -> Response:
        """An open page is searched for again only when a result has come."""
        given, asked = self._given(request, records.read_query)
        last = str(await self._store.read(chain.length, "results"))
        if request.headers.get(REFRESH) == last:
            return await self._pages.show(request, "base")
        found = await self._store.read_aside(records.find, asked)
        filters = {key: given[key] for key in records.FILTERS if given.get(key)}
        links = {
            key: position and urlencode(filters | {key: position})
            for key, position in (("after", found.older), ("before", found.newer))
        }
        names = self._names(*found.instruments, asked.query.instrument)
        return await self._pages.show(
            request,
            "results",
            found=found,
            names=names,
            given=filters,
            links=links,
            styles=STYLES,
            content_version=last,
        )

    async def table(self, request: Request) -> Response:
        chunks = downloads.results_table(self._store, await self._places(request, MOST_IN_A_TABLE), _style(request))
        return attachment(dated("results", "csv"), chunks, "text/csv")

    async def archive(self, request: Request) -> Response:
        places = await self._places(request, MOST_IN_AN_ARCHIVE)
        return attachment(
            dated("results", "zip"), downloads.results_archive(self._store, places, _style(request)), "application/zip"
        )

    async def result(self, request: Request) -> Response:
        result = await self._result(request)
        trace = next((each for each in result.files if each.name == "trace.csv"), None)
        data = await self._store.read(blobs.read, trace.digest) if trace else b""
        plots = await anyio.to_thread.run_sync(records.plots, data)
        return await self._pages.show(
            request,
            "result",
            result=result,
            row=row_of(result),
            variables=records.flattened(result.variables),
            plots=plots,
        )

    async def file(self, request: Request) -> Response:
        """Never under its own type, since a client may have uploaded it."""
        result, index = await self._result(request), request.path_params["index"]
        if index >= len(result.files):
            raise HTTPException(404, "This result has no such file.")
        file = result.files[index]
        chunks = downloads.stored_file(self._store, file)
        return attachment(file.name, chunks, "application/octet-stream", **{"Content-Length": str(file.size)})

    async def sample(self, request: Request) -> Response:
        def read(db: Connection) -> tuple[int, list[Any]]:
            found = lookup.results_at(db, lookup.positions(db, query, MOST_OF_A_SAMPLE)[::-1])
            return lookup.count(db, query), [(each, row_of(each), records.flattened(each.variables)) for each in found]

        self._pages.require_records(request)
        sample = request.query_params.get("id", "").strip()
        query = lookup.Query(criteria=Criteria(sample=sample), is_exact=True)
        count, found = await self._store.read_aside(read) if sample else (0, [])
        if not found:
            raise HTTPException(404, f"No result is stored for the sample {sample[:200]!r}.")
        named = (each.id for each in found[-1][0].start.samples if results.as_word(each.id) == results.as_word(sample))
        return await self._pages.show(request, "sample", sample=next(named, sample), count=count, found=found)

    async def alarms(self, request: Request) -> Response:
        given, found = await self._excursions(request)
        start = _number(given, "skip", 0)
        filters = {key: given[key] for key in ("instrument", "text", "since", "until") if given.get(key)}
        older, newer = (urlencode(filters | {"skip": max(start + step, 0)}) for step in (records.PAGE, -records.PAGE))
        links = {"after": older * (start + records.PAGE < len(found)), "before": newer * (start > 0)}
        names = self._names(*(each.instrument for each in found), given.get("instrument", ""))
        page = found[::-1][start : start + records.PAGE]
        return await self._pages.show(
            request, "alarms", found=page, count=len(found), names=names, given=filters, links=links, styles=STYLES
        )

    async def alarms_table(self, request: Request) -> Response:
        async def rows() -> AsyncIterator[Any]:
            yield map(_cells, found)

        _, found = await self._excursions(request)
        return attachment(
            dated("alarms", "csv"),
            downloads.table((each.name for each in fields(Excursion)), rows(), _style(request)),
            "text/csv",
        )

    async def audit(self, request: Request) -> Response:
        given, wanted = self._audit_search(request)
        found = await self._store.read_aside(wanted, _number(given, "after", END), records.PAGE + 1)
        filters = {key: given[key] for key in ("text", "since", "until") if given.get(key)}
        older = urlencode(filters | {"after": found[-2][0]}) if len(found) > records.PAGE else ""
        links = {"after": older, "before": urlencode(filters | {"after": ""}) * bool(given.get("after"))}
        return await self._pages.show(
            request, "audit", found=found[: records.PAGE], given=filters, links=links, styles=STYLES
        )

    async def audit_table(self, request: Request) -> Response:
        async def rows() -> AsyncIterator[Any]:
            before = END
            while found := await self._store.read_aside(wanted, before, 1000):
                before = found[-1][0]
                yield [(seq, *_cells(entry)) for seq, entry in found]

        _, wanted = self._audit_search(request)
        columns = "seq", *(each.name for each in fields(Entry))
        return attachment(dated("audit", "csv"), downloads.table(columns, rows(), _style(request)), "text/csv")

    def _given(self, request: Request, read: Callable[[Mapping[str, str]], T]) -> tuple[dict[str, str], T]:
        self._pages.require_records(request)
        given = dict(request.query_params)
        try:
            return given, read(given)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None

    def _names(self, *more: str) -> list[str]:
        return sorted({*more, *(each.name for each in self._site.instruments())} - {""})

    async def _places(self, request: Request, most: int) -> list[Position]:
        _, asked = self._given(request, records.read_query)
        places = await self._store.read_aside(lookup.positions, asked.query, most + 1, backward=False)
        if len(places) > most:
            raise HTTPException(
                400, f"This download takes up to {most:,} results. Narrow the search, or use labgate results export."
            )
        return places

    async def _result(self, request: Request) -> Result:
        self._pages.require_records(request)
        result = await self._store.read(results.get, request.path_params["name"], request.path_params["run"])
        if result is None:
            raise HTTPException(404, "There is no such result.")
        return result

    async def _excursions(self, request: Request) -> tuple[dict[str, str], list[Excursion]]:
        def read(db: Connection) -> list[Excursion]:
            text, found = (
                given.get("text", "").strip().casefold(),
                excursions.scan(db, given.get("instrument") or None, *days),
            )
            return [
                each
                for each in found
                if text in f"{each.instrument} {each.text} {each.acknowledged_by} {each.comment}".casefold()
            ]

        given, days = self._given(request, records.days_of)
        return given, await self._store.read_aside(read)

    def _audit_search(
        self, request: Request
    ) -> tuple[dict[str, str], Callable[[Connection, int, int], list[tuple[int, Entry]]]]:
        if not self._pages.visitor(request).is_admin:
            raise HTTPException(403, "The audit trail is shown only to an admin who has logged in.")
        given, days = self._given(request, records.days_of)
        return given, partial(audit.search, text=given.get("text", "").strip(), since=days[0], until=days[1])


def _style(request: Request) -> Style:
    if (name := request.query_params.get("separator", "comma")) not in STYLES:
        raise HTTPException(400, f"The separator must be one of: {', '.join(STYLES)}.")
    return STYLES[name]


def _number(given: Mapping[str, str], key: str, default: int) -> int:
    text = given.get(key, "")
    if text and not (text.isascii() and text.isdecimal() and len(text) < 18):
        raise HTTPException(400, "That is no page of a search. Search again.")
    return int(text) if text else default


def _cells(record: object) -> list[object]:
    return [each.isoformat() if isinstance(each, datetime) else each for each in vars(record).values()]
