"""Where the reader of a blob runs."""

import os

import anyio
import psutil
import pytest

from labgate.runtime.blobs import LARGE_BYTES, read_blob
from labgate.sdk import BadProgram
from tests.harness import eventually
from tests.harness.shared import ROOT
from tests.runtime import blob_readers

LARGE = bytes(range(256)) * (LARGE_BYTES // 256 + 1)


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


async def test_only_a_large_blob_gets_a_process():
    assert await read_blob(blob_readers.talkative, b"small") == (os.getpid(), b"small")
    process, blob = await read_blob(blob_readers.talkative, LARGE)
    assert process != os.getpid() and blob == LARGE


async def test_a_refusal_comes_back_from_the_process():
    with pytest.raises(BadProgram, match=r"^line 7: refused by \d+$") as refusal:
        await read_blob(blob_readers.refusing, LARGE)
    assert str(refusal.value).split()[-1] != str(os.getpid())


async def test_what_cannot_be_pickled_and_a_bug_are_as_for_a_small_blob():
    assert await read_blob(lambda blob: len(blob), LARGE) == len(LARGE)
    assert (await read_blob(blob_readers.unpicklable, LARGE))() == LARGE
    with pytest.raises(ZeroDivisionError):
        await read_blob(blob_readers.buggy, LARGE)


async def test_a_reader_that_hangs_is_ended(tmp_path):
    mark = tmp_path / "pid"
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(read_blob, blob_readers.hanging, bytes(mark).ljust(len(LARGE)))
        await eventually(lambda: mark.exists() and mark.read_text())
        tasks.cancel_scope.cancel()
    assert not psutil.pid_exists(int(mark.read_text()))
