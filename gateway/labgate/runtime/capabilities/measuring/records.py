"""An instrument that gives whole results: each goes to the run that waits for it, or else is a local result."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import aclosing
from dataclasses import replace
from sqlite3 import Connection
from typing import Any, TypeVar

import anyio

from labgate.links import FolderLink
from labgate.runtime.capabilities.actions.service import meanings_of
from labgate.runtime.capabilities.handler import Handler, Services
from labgate.runtime.capabilities.measuring.filing import Filing, LocalRecord
from labgate.runtime.capabilities.measuring.listener import TRY_AGAIN, Listener
from labgate.runtime.capabilities.measuring.measure import MEASURE, TIMEOUT, Measurement, MeasureRun
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.runs.templates import Offer, Purpose, built_in
from labgate.sdk import Acquire, Fault, LineLink, NoReading, Records
from labgate.store import StoreError, results, settings
from labgate.store.records import KeyValue

T = TypeVar("T")

WAITING = "waiting for a record; silence proves nothing about the cable"


class RecordService(Handler):
    sole_role, can_print = "source of records", True

    def __init__(self, names: Sequence[str], services: Services) -> None:
        self._services, self._runs, config = services, services.runs, services.connection.config
        self._measurement = Measurement(names[0], services.connection)
        self._listener: Listener[Filing] = Listener(names[0], services, self._filings, self._take_once)
        kind = self._measurement.kind
        template = built_in(MEASURE, kind.description or "Stores the instrument's next result under the run's samples")
        meanings = {TIMEOUT: f"How long to wait for the record, such as 10 min. {kind.timeout:g} s by default"}
        self.offers = [
            Offer(
                template,
                self._prepare,
                meanings | meanings_of(kind),
                purpose=Purpose.SAMPLE,
                only_looks=not kind.offers("start"),
            )
        ]
        if config.acquire is Acquire.PRINT:
            services.connection.health.idle_note = (
                "waiting for a file" if isinstance(config.link, FolderLink) else WAITING
            )

    @property
    def is_at_rest(self) -> bool:
        return self._listener.is_at_rest

    def wind_down(self) -> None:
        self._listener.stop()

    async def finish(self) -> None:
        await self._listener.until_done()

    def _prepare(self, properties: Sequence[KeyValue]) -> MeasureRun:
        return MeasureRun(self._measurement, properties)

    async def _filings(self, records: Records[LineLink]) -> AsyncIterator[Filing | NoReading | None]:
        if isinstance(link := self._services.connection.config.link, FolderLink):
            from labgate.runtime.capabilities.measuring.folder import FolderWatcher

            async with aclosing(FolderWatcher(link.path, records, self._services).filings()) as filings:
                async for filing in filings:
                    yield filing
        else:
            records.release_key = self._release
            async for each in records.listen():
                if isinstance(each, NoReading):
                    yield each
                    continue
                if not each.problem:
                    yield None
                yield Filing(replace(each, at=each.at or records.link.received_at))

    async def _take(self, filing: Filing) -> None:
        """Returns once it is stored."""
        run = self._runs.latest.value
        if run and isinstance(run.procedure, MeasureRun) and run.result is None and run.procedure.take(filing):
            await run.stored.wait()
        else:
            await self._runs.file_local(LocalRecord(filing))

    async def _take_once(self, filing: Filing) -> None:
        record = filing.record
        if not record.key or filing.source:
            await self._take(filing)
        elif source := await self._patiently(self._services.context.store.read, _free_source, record.key):
            await self._take(replace(filing, source=source))
        else:
            self._listener.hear()
            text = f"a result of the sample {record.sample[:80]!r} came again, and is not stored twice"
            self._services.messages.emit(Message(Severity.INFO, text))

    async def _release(self, key: str) -> None:
        await self._patiently(self._services.context.store.write, _release, key)

    async def _patiently(self, ask: Callable[..., Awaitable[Any]], query: Callable[..., T], key: str) -> T:
        while True:
            try:
                answer: T = await ask(query, self._runs.instrument, key)
                return answer
            except StoreError as error:
                self._listener.hear(NoReading(Fault.ERROR, f"a result must wait for the store: {error}"))
                await anyio.sleep(TRY_AGAIN)


def _free_source(db: Connection, instrument: str, key: str) -> str:
    """Empty while a result holds that key."""
    source = f"{key}#{count}" if (count := _releases(db, instrument, key)) else key
    return "" if results.has_source(db, instrument, source) else source


def _release(db: Connection, instrument: str, key: str) -> None:
    settings.put(db, instrument, f"released/{key}", _releases(db, instrument, key) + 1)


def _releases(db: Connection, instrument: str, key: str) -> int:
    return settings.get(db, instrument, f"released/{key}", int) or 0
