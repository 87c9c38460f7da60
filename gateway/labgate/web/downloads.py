"""Files for a visitor to save. They are made piece by piece, so that a large one costs little memory."""

import codecs
import io
import zipfile
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from datetime import datetime
from sqlite3 import Connection
from typing import Any, NamedTuple
from urllib.parse import quote

import anyio
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from labgate.runtime.core.csv import csv_file
from labgate.runtime.runs.exports import as_row, columns_of, file_name, files_of, in_order
from labgate.store import Database, blobs, lookup
from labgate.store.records import File
from labgate.store.search import Position

CHUNK, BATCH = 256 * 1024, 200


class Style(NamedTuple):
    words: str
    separator: str
    decimal_mark: str


STYLES = {
    "comma": Style("Commas, 1.5", ",", "."),
    "semicolon": Style("Semicolons, 1,5", ";", ","),
    "semicolon-point": Style("Semicolons, 1.5", ";", "."),
    "tab": Style("Tabs, 1.5", "\t", "."),
}


def style_of(request: Request) -> Style:
    if (name := request.query_params.get("separator", "comma")) not in STYLES:
        raise HTTPException(400, f"The separator must be one of: {', '.join(STYLES)}.")
    return STYLES[name]


def attachment(name: str, chunks: AsyncIterator[bytes], media_type: str, **headers: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='', errors='replace')}"
    return StreamingResponse(chunks, headers={"Content-Disposition": disposition, **headers}, media_type=media_type)


def dated(name: str, suffix: str) -> str:
    return f"{name}-{datetime.now():%Y-%m-%d-%H%M%S}.{suffix}"


async def stored_file(store: Database, file: File) -> AsyncIterator[bytes]:
    for offset in range(0, file.size, CHUNK):
        yield await store.read(blobs.read, file.digest, offset, CHUNK)


async def table(
    columns: Iterable[str], batches: AsyncIterator[Iterable[Iterable[object]]], style: Style
) -> AsyncIterator[bytes]:
    """The byte order mark makes a spreadsheet read accents rightly."""
    yield codecs.BOM_UTF8 + csv_file([columns], style.separator)
    async for rows in batches:
        yield await anyio.to_thread.run_sync(csv_file, rows, style.separator, style.decimal_mark)


async def results_table(store: Database, places: Sequence[Position], style: Style) -> AsyncIterator[bytes]:
    def names(db: Connection, batch: Sequence[Position]) -> list[str]:
        return columns_of(lookup.results_at(db, batch))

    def cells(db: Connection, batch: Sequence[Position]) -> list[list[object]]:
        return [[*map(as_row(each).get, columns)] for each in lookup.results_at(db, batch)]

    found: dict[str, None] = {}
    for batch in _batches(places):
        found |= dict.fromkeys(await store.read_aside(names, batch))
    columns = in_order(found)
    async for chunk in table(columns, (await store.read_aside(cells, each) for each in _batches(places)), style):
        yield chunk


async def results_archive(store: Database, places: Sequence[Position], style: Style) -> AsyncIterator[bytes]:
    """It has the folders of `labgate results export --format files`, and the table."""

    def add(db: Connection, left: Iterator[Position]) -> bool:
        for result in lookup.results_at(db, left):
            folder = f"{file_name(result.start.instrument)}/{file_name(result.start.id)}"
            for name, data in files_of(db, result).items():
                archive.writestr(f"{folder}/{name}", data)
            if len(pipe.data) > CHUNK:
                return True
        return False

    pipe, left, has_more = _Pipe(), iter(places), True
    archive = zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive.open("results.csv", "w") as file:
        async for chunk in results_table(store, places, style):
            file.write(chunk)
    while has_more:
        has_more = await store.read_aside(add, left)
        yield pipe.take()
    await anyio.to_thread.run_sync(archive.close)
    yield pipe.take()


class _Pipe(io.RawIOBase):
    def __init__(self) -> None:
        self.data = bytearray()

    def write(self, data: Any) -> int:
        self.data += data
        return len(data)

    def take(self) -> bytes:
        data, self.data = self.data, bytearray()
        return bytes(data)


def _batches(places: Sequence[Position]) -> Iterator[Sequence[Position]]:
    return (places[start : start + BATCH] for start in range(0, len(places), BATCH))
