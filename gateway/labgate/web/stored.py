"""The pages of stored results, and their downloads."""

from sqlite3 import Connection
from urllib.parse import urlencode

import anyio
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from labgate.store import blobs, chain, lookup, results
from labgate.store.records import Result
from labgate.store.search import Criteria, Position
from labgate.web import downloads, records
from labgate.web.downloads import STYLES, attachment, dated, style_of
from labgate.web.rendering import Pages
from labgate.web.rows import Row, row_of
from labgate.web.visitors import REFRESH

MOST_IN_A_TABLE, MOST_IN_AN_ARCHIVE, MOST_OF_A_SAMPLE = 100_000, 10_000, 200


class StoredPages:
    def __init__(self, pages: Pages) -> None:
        self._pages, self._store = pages, pages.site.store

    async def search(self, request: Request) -> Response:
        """An open page is searched for again only when a result has come."""
        given, asked = self._pages.search_in(request, records.read_query)
        last = str(await self._store.read(chain.length, "results"))
        if request.headers.get(REFRESH) == last:
            return await self._pages.show(request, "base")
        found = await self._store.read_aside(records.find, asked)
        filters = {key: given[key] for key in records.FILTERS if given.get(key)}
        links = {
            key: position and urlencode(filters | {key: position})
            for key, position in (("after", found.older), ("before", found.newer))
        }
        names = self._pages.instrument_names(*found.instruments, asked.query.instrument)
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
        chunks = downloads.results_table(self._store, await self._places(request, MOST_IN_A_TABLE), style_of(request))
        return attachment(dated("results", "csv"), chunks, "text/csv")

    async def archive(self, request: Request) -> Response:
        places = await self._places(request, MOST_IN_AN_ARCHIVE)
        chunks = downloads.results_archive(self._store, places, style_of(request))
        return attachment(dated("results", "zip"), chunks, "application/zip")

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
        def read(db: Connection) -> tuple[int, list[tuple[Result, Row, list[tuple[str, str]]]]]:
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

    async def _places(self, request: Request, most: int) -> list[Position]:
        _, asked = self._pages.search_in(request, records.read_query)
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
