"""One instrument's results."""

from collections.abc import Mapping, Sequence

from labgate.runtime.live import Live
from labgate.store import Database, blobs, results
from labgate.store.records import File, Result, RunStart
from labgate.store.results import NewFile

LISTED = 100


class Results:
    def __init__(self, instrument: str, store: Database) -> None:
        self._instrument, self._store = instrument, store
        self.listed: Live[Mapping[str, None]] = Live({})
        """The ids of the newest results, oldest first. Each is committed before it is listed."""

    async def load(self) -> list[RunStart]:
        """Returns the runs that were accepted and have no result yet."""
        self.listed.set(dict.fromkeys(await self._store.read(results.newest, self._instrument, LISTED)))
        return await self._store.read(results.open_runs, self._instrument)

    async def begin(self, start: RunStart) -> None:
        await self._store.write(results.begin, start)

    async def file(self, result: Result, files: Sequence[NewFile]) -> None:
        await self._store.write(results.file, result, files)
        self.listed.set(dict.fromkeys((*self.listed.value, result.start.id)[-LISTED:]))

    async def get(self, run_id: str) -> Result | None:
        return await self._store.read(results.get, self._instrument, run_id)

    async def read(self, file: File, offset: int, length: int) -> bytes:
        return await self._store.read(blobs.read, file.digest, offset, length)
