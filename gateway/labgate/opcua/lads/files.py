"""A result's files as read-only FileType objects."""

import itertools
from dataclasses import dataclass

from asyncua import ua

from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import Method, Source, StatusError
from labgate.opcua.server import limits
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.observable import Signal
from labgate.runtime.runs.results import Results
from labgate.store import StoreError
from labgate.store.records import File

_READ, _ALL_MODES = 1, 0b1111


@dataclass
class _Handle:
    file: tuple[str, File]
    position: int = 0


class OpenFiles:
    """A handle belongs to one caller and one file, and goes when its caller does."""

    def __init__(self) -> None:
        self._handles: dict[Caller, dict[int, _Handle]] = {}
        self._numbers = itertools.count()
        self._changed: Signal[None] = Signal()

    def children(self, results: Results, run_id: str, file: File) -> Children:
        key = run_id, file

        def handle_of(caller: Caller, number: int) -> _Handle:
            handle = self._handles.get(caller, {}).get(number)
            if handle is None or handle.file != key:
                raise StatusError(ua.StatusCodes.BadInvalidArgument, "this session has no such handle on this file")
            return handle

        async def read(caller: Caller, number: int, length: int) -> bytes:
            handle = handle_of(caller, number)
            if length < 0:
                raise StatusError(ua.StatusCodes.BadInvalidArgument, "the length is negative")
            offset, length = handle.position, min(length, file.size - handle.position, 16 * limits.MB)
            handle.position += length
            try:
                return await results.read(file, offset, length)
            except StoreError:
                handle.position = offset  # A client that tries again must not miss these bytes.
                raise

        def close(caller: Caller, number: int) -> None:
            handle_of(caller, number)
            del self._handles[caller][number]
            self._changed.emit(None)

        def seek(caller: Caller, number: int, position: int) -> None:
            handle_of(caller, number).position = min(position, file.size)

        def open_count() -> int:
            return sum(each.file == key for handles in self._handles.values() for each in handles.values())

        return {
            "Size": file.size,
            "MimeType": file.mime_type,
            "Writable": False,
            "UserWritable": False,
            "OpenCount": Source(open_count, [self._changed]),
            "Open": Method(lambda caller, mode: self._open(caller, key, mode)),
            "Read": Method(read),
            "Close": Method(close),
            "GetPosition": Method(lambda caller, number: handle_of(caller, number).position),
            "SetPosition": Method(seek),
            "Write": Method(None),
        }

    def _open(self, caller: Caller, key: tuple[str, File], mode: int) -> int:
        if mode != _READ:
            raise StatusError(
                ua.StatusCodes.BadNotWritable if 0 < mode <= _ALL_MODES else ua.StatusCodes.BadInvalidArgument,
                "a result's file opens only for reading, with mode 1",
            )
        if caller not in self._handles:
            self._handles[caller] = {}
            caller.left.watch(lambda _: self._close_all(caller))
        if len(self._handles[caller]) >= limits.OPEN_FILES:
            raise StatusError(ua.StatusCodes.BadTooManyOperations, f"a session can have {limits.OPEN_FILES} files open")
        number = next(self._numbers) % 0xFFFF_FFFF + 1
        self._handles[caller][number] = _Handle(key)
        self._changed.emit(None)
        return number

    def _close_all(self, caller: Caller) -> None:
        self._handles.pop(caller, None)
        self._changed.emit(None)
