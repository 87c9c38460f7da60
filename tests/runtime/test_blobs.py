"""Where the reader of a blob runs."""

import asyncio
import os

import anyio
import psutil
import pytest

from labgate.runtime.core.failures import Failure
from labgate.runtime.runs.blob_check import LARGE_BYTES, read_blob
from labgate.sdk import BadProgram
from tests.harness import eventually
from tests.harness.shared import ROOT
from tests.machinetool.support import add_mill, program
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


async def test_a_reader_whose_process_is_killed_is_not_tried_in_the_gateway():
    with pytest.raises(Failure, match="ended by signal 9"):
        await read_blob(blob_readers.killed, str(os.getpid()).encode().ljust(len(LARGE)))


async def test_large_uploads_to_one_instrument_share_one_process_at_a_time(lab):
    add_mill(lab)
    device = await lab.serve("mill")
    gateway, counts = psutil.Process(lab.process.pid), {0}
    uploads = asyncio.gather(*(device.upload(program(each, blocks=4000)) for each in (1, 2)))
    await eventually(lambda: counts.add(len(gateway.children())) or uploads.done(), seconds=60)
    assert (await uploads, counts, gateway.children()) == (["O00001", "O00002"], {0, 1}, [])
