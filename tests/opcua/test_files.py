"""A result's files, as FileType objects."""

import pytest

from labgate.opcua.lads.files import OpenFiles
from labgate.runtime.commands.caller import Caller
from labgate.security import Role
from labgate.store import StoreError
from labgate.store.records import File


class FailingOnce:
    has_failed = False

    async def read(self, file, offset, length):
        if not self.has_failed:
            self.has_failed = True
            raise StoreError("the store is busy")
        return b"abcdef"[offset : offset + length]


async def test_a_read_that_fails_skips_no_bytes():
    file = File(name="trace.csv", mime_type="text/csv", size=6, digest="")
    methods, caller = OpenFiles().children(FailingOnce(), "run", file), Caller("ann", "urn:lims", Role.VIEWER)
    handle, read = methods["Open"].handler(caller, 1), methods["Read"].handler
    with pytest.raises(StoreError):
        await read(caller, handle, 3)
    assert [await read(caller, handle, 3), await read(caller, handle, 3)] == [b"abc", b"def"]
