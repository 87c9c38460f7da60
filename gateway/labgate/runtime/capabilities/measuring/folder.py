"""Makes results of each new file in a folder, exactly once."""

import asyncio
import hashlib
import os
import stat
import threading
from collections import Counter
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.measuring.filing import Filing
from labgate.runtime.capabilities.measuring.listing import Arrival, Listing, stamp_of
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.threads import on_own_thread
from labgate.sdk import Fault, LineLink, NoReading, Record, Records
from labgate.sdk.errors import LinkDown
from labgate.store import StoreError, dropped, settings
from labgate.store.dropped import Filed

T = TypeVar("T")

LOOK_EVERY, HUNG_AFTER = 0.5, 10.0
FILES_PER_LOOK, NAMES_PER_QUERY = 100, 500
_MOUNT, _WHOLE = "folder-mount", "whole"
_HAS_GROWN = "has grown since it was stored, so its earlier result may be incomplete; a longer `silence` waits for all"


class FolderWatcher:
    def __init__(self, folder: Path, records: Records[LineLink], services: Services) -> None:
        self._records, self._inbox = records, records.link.open_inbox()
        self._instrument, self._health = services.connection.name, services.connection.health
        self._store, self._messages, self._clock = services.context.store, services.messages, services.context.clock
        self._listing = Listing(folder, records.pattern, records.silence, self._clock)
        self._new_names: list[str] = []
        self._mount: tuple[str, ...] | None = None
        """The folder and its mount point, as they are stored."""

    async def filings(self) -> AsyncGenerator[Filing | NoReading | None, None]:
        """It goes on after a `yield` only once that record is stored."""
        told, folder = None, self._listing.folder
        try:
            while True:
                arrivals = []
                try:
                    arrivals = await self._whole_files()
                    if self._trouble != told or not self._health.online:
                        yield (told := self._trouble)
                    async for filing in self._file(arrivals[:FILES_PER_LOOK]):
                        yield filing
                except OSError as error:
                    self._health.lose(f"the folder {folder} cannot be read: {error.strerror}")
                except StoreError as error:
                    if (trouble := NoReading(Fault.ERROR, f"its files must wait: {error}")) != told:
                        yield (told := trouble)
                    arrivals = []
                is_behind = any(each.name not in self._listing.unreadable for each in arrivals[FILES_PER_LOOK:])
                await self._records.link.receive(0 if is_behind else LOOK_EVERY)
        finally:
            threading.Thread(target=self._listing.close, daemon=True).start()

    @property
    def _trouble(self) -> NoReading | None:
        if not (unreadable := self._listing.unreadable):
            return None
        name, others = min(unreadable), f", nor can {len(unreadable) - 1} more" * (len(unreadable) > 1)
        return NoReading(Fault.ERROR, f"the file {_shown(name)!r} cannot be read{others}: {unreadable[name]}")

    async def _whole_files(self) -> list[Arrival]:
        listing = self._listing
        self._new_names += await self._on_thread(listing.new_names)
        await self._require_mounted()
        while names := {_key(name): name for name in self._new_names[-NAMES_PER_QUERY:]}:
            filed = await self._store.read(dropped.filed, self._instrument, names)
            listing.add({name: filed[key].stamp if key in filed else "" for key, name in names.items()})
            del self._new_names[-NAMES_PER_QUERY:]
        while not await self._on_thread(listing.look):
            pass
        return listing.whole_files()

    async def _require_mounted(self) -> None:
        """A share that is not mounted leaves an empty folder behind, which would look like a quiet instrument."""
        if self._mount is None:
            self._mount = await self._store.read(settings.get, self._instrument, _MOUNT, tuple[str, ...]) or ("", "")
        folder, point = mount = str(self._listing.folder), self._listing.mount_point
        if self._mount[0] == folder and Path(point) in Path(self._mount[1]).parents and not self._listing.names:
            raise OSError(0, f"nothing is mounted on {self._mount[1]} any more")
        if mount != self._mount:
            await self._store.write(settings.put, self._instrument, _MOUNT, mount)
            self._mount = mount

    async def _file(self, arrivals: Sequence[Arrival]) -> AsyncIterator[Filing]:
        """A crash before the note at the end only means that these files are read again."""
        done: dict[str, tuple[Arrival, Filed]] = {}
        for arrival in arrivals:
            if not stat.S_ISREG(arrival.status.st_mode):
                self._warn(arrival, "is passed over, since it is a link or otherwise no plain file")
                self._listing.done(arrival)
            elif read := await self._on_thread(partial(self._read, arrival)):
                (data, filed), key = read, _key(arrival.name)
                editions, has_grown = await self._earlier_editions(key, data, filed)
                if await self._store.read(dropped.is_new, self._instrument, key, filed):
                    filings, editions = await self._unfiled(arrival, data, editions)
                    if has_grown and any(not each.record.part for each in filings):
                        self._warn(arrival, _HAS_GROWN)
                    for filing in filings:
                        self._require_wanted()
                        yield filing
                done[key] = arrival, replace(filed, editions=editions)
        if done:
            await self._store.write(dropped.note, self._instrument, {key: each for key, (_, each) in done.items()})
        for arrival, _ in done.values():
            self._listing.done(arrival)

    def _warn(self, arrival: Arrival, text: str) -> None:
        self._messages.emit(Message(Severity.WARNING, f"{_shown(arrival.name)!r} {text}"))

    def _read(self, arrival: Arrival) -> tuple[bytes, Filed] | None:
        data, status = self._listing.read(arrival), arrival.status
        if data is None:
            return None
        digest = _digest(data) if data else f"{status.st_size}-{status.st_mtime_ns}" if status.st_size else ""
        identity = f"{status.st_ino}-{status.st_mtime_ns}-{digest}"
        return data, Filed(stamp_of(status), digest, identity, status.st_ino, len(data))

    async def _earlier_editions(self, key: str, data: bytes, file: Filed) -> tuple[tuple[str, ...], bool]:
        """Also tells whether the file has grown. Its old rows stay old even if it was renamed meanwhile."""
        before = await self._store.read(dropped.at_inode, self._instrument, file.inode)
        if before and before.identity == file.identity:
            return before.editions, False
        if before and before.size < file.size and before.digest == _digest(data[: before.size]):
            return before.editions, True
        before = (await self._store.read(dropped.filed, self._instrument, [key])).get(key)
        return before.editions if before else (), False

    async def _unfiled(
        self, arrival: Arrival, data: bytes, editions: tuple[str, ...]
    ) -> tuple[list[Filing], tuple[str, ...]]:
        """Also gives the editions that will then hold all its results."""
        key, name, size = _key(arrival.name), _shown(arrival.name), arrival.status.st_size
        if data:
            found = await self._on_thread(lambda: _keyed(self._records.records_in(data)), may_hang=False)
        else:
            why = f"has {size:,} bytes, and the limit is 16 MB; it is only in the folder" if size else "is empty"
            found = {str(arrival.status.st_mtime_ns): Record(b"", problem=f"the file {name!r} {why}")}
        number = await self._store.read(dropped.latest_edition, self._instrument, key)
        editions = tuple(dict.fromkeys([dropped.edition(key, number), *editions]))
        stored = await self._store.read(dropped.keys_in, self._instrument, editions)
        if found and found[first := next(iter(found))].part:
            as_whole_file = f"{first.partition('-')[0]}-{_WHOLE}"
            if any(each.startswith(as_whole_file) for each in stored):
                stored.add(first)  # It was the whole file, before that grew.
        if stored.isdisjoint(found):
            editions = (dropped.edition(key, number + 1),)
        new = {each: record for each, record in found.items() if each not in stored}
        samples = frozenset(record.sample for record in new.values())
        return [
            Filing(replace(record, at=arrival.at), name if data else "", editions[0] + each, samples)
            for each, record in new.items()
        ], editions

    async def _on_thread(self, work: Callable[[], T], may_hang: bool = True) -> T:
        """On a thread of its own, which a hung share may keep for ever. No other is started meanwhile."""
        self._require_wanted()
        waiting, waited = on_own_thread(work), 0.0
        try:
            while not (await asyncio.wait([waiting], timeout=LOOK_EVERY))[0]:
                self._require_wanted()
                if may_hang and (waited := waited + LOOK_EVERY) >= HUNG_AFTER:
                    self._health.lose(f"the folder {self._listing.folder} does not answer")
            return waiting.result()
        finally:
            waiting.cancel()

    def _require_wanted(self) -> None:
        if self._inbox.is_closed:
            raise LinkDown("the gateway has let go of the folder")


def _key(name: str) -> str:
    return quote(os.fsencode(name))


def _shown(name: str) -> str:
    """A name that is no UTF-8 is most likely from an old Windows."""
    try:
        return os.fsencode(name).decode()
    except UnicodeDecodeError:
        return os.fsencode(name).decode("cp1252", "replace")


def _keyed(records: Sequence[Record]) -> dict[str, Record]:
    """By a key that a record keeps when others are added to its file. Equal records are counted."""
    counts, found = Counter[str](), {}
    for each in records:
        meaning = _digest(ascii((each.sample, each.values)).encode())
        key = f"{meaning}-{_digest(ascii(each.part).encode()) if each.part else _WHOLE + _digest(each.data)}"
        counts[key] += 1
        found[f"{key}-{counts[key]}"] = each
    return found


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
