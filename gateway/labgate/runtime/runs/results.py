"""One instrument's results."""

import re
from collections.abc import Awaitable, Callable, Container, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from sqlite3 import Connection
from typing import TypeVar

from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Live, Signal
from labgate.runtime.runs.verdicts import verdict_of
from labgate.store import Database, blobs, results, search
from labgate.store.records import File, OpenRun, Progress, Result, RunStart
from labgate.store.results import NewFile

T = TypeVar("T")
Write = Callable[[Callable[[Connection], None]], Awaitable[None]]

LISTED = 100
MAX_PAGE = 1000


def by_name(named: Iterable[tuple[str, T]], reserved: Container[str] = ()) -> dict[str, T]:
    """A driver names its own variables and files. A name that is taken gets an underscore, so that none is hidden."""
    found: dict[str, T] = {}
    for name, item in named:
        while name in found or name in reserved:
            name += "_"
        found[name] = item
    return found


def beyond_the_end(seq: int, last: int) -> str:
    """Why nobody can go on from that sequence number. Empty if they can."""
    why = f"this is another gateway's store, or it was restored from a backup, and the numbers after {last} come again"
    return f"{seq} is beyond the last result, {last}: {why}" if seq > last else ""


class Results:
    def __init__(self, instrument: str, store: Database, stored: Signal[None]) -> None:
        """`stored` is the whole gateway's, and tells of each new result."""
        self._instrument, self._store, self._stored = instrument, store, stored
        self.listed: Live[Mapping[str, None]] = Live({})
        """The ids of the newest results, oldest first. Each is committed before it is listed."""

    async def load(self) -> list[OpenRun]:
        """Returns the runs that were accepted and have no result yet."""
        self.listed.set(dict.fromkeys(await self._store.read(results.newest, self._instrument, LISTED)))
        return await self._store.read(results.open_runs, self._instrument)

    async def begin(self, start: RunStart, program: NewFile | None) -> RunStart:
        return await self._store.write(results.begin, start, program)

    async def note_progress(self, run_id: str, progress: Progress, offset: int, trace: bytes) -> None:
        await self._store.write(results.note_progress, run_id, progress, offset, trace)

    async def store(self, result: Result, files: Sequence[NewFile], write: Write | None = None) -> None:
        """`write` takes the place of the store's own, to add something to the transaction."""
        query = partial(results.store, result=replace(result, verdict=verdict_of(result)), files=files)
        await (write(query) if write else self._store.write(query))
        self._stored.emit(None)
        self.listed.set(dict.fromkeys((*self.listed.value, result.start.id)[-LISTED:]))

    async def get(self, run_id: str) -> Result | None:
        return await self._store.read(results.get, self._instrument, run_id)

    async def find(self, criteria: search.Criteria, count: int, continuation: str) -> tuple[list[str], str]:
        """One page of run ids, newest first, and the text that asks for the next page if there is one."""
        position = re.fullmatch(r"(-?[0-9]{1,18}):([0-9]{1,18})", continuation)
        if continuation and not position:
            raise Failure(Cause.BAD_ARGUMENT, "the continuation point is not one that FindResults gave")
        after, count = (int(position[1]), int(position[2])) if position else None, min(count or LISTED, MAX_PAGE)
        found = await self._store.read(search.find, self._instrument, criteria, after, count + 1)
        rest = ":".join(map(str, found[count - 1][1])) if len(found) > count else ""
        return [run_id for run_id, _ in found[:count]], rest

    async def read(self, file: File, offset: int, length: int) -> bytes:
        return await self._store.read(blobs.read, file.digest, offset, length)
