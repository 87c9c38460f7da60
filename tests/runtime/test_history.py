"""The recording of history when it is switched off, or cannot be written."""

import time
from contextlib import closing
from typing import NamedTuple

import anyio
import pytest

from labgate.config.mapping import HistoryConfig
from labgate.runtime.core.observable import Live
from labgate.runtime.history import recorder as history
from labgate.store import Database
from labgate.store import history as stored


class Value(NamedTuple):
    at: float
    text: str


@pytest.fixture
def store(tmp_path):
    with closing(Database(tmp_path)) as store:
        yield store


async def flush(recorder):
    with anyio.move_on_after(0):
        await recorder.keep()


async def lines(store):
    return [line for _, line in await store.read(stored.read, "a", 0, 2**62, False, 100)]


async def test_values_that_could_not_be_written_leave_a_marked_gap(store, tmp_path, monkeypatch):
    now = time.time()
    recorder, live = history.History(store, tmp_path, HistoryConfig()), Live(Value(now, "unknown"))
    recorder.record("a", live, tuple, lambda at, line: line)
    live.set(Value(now + 1, "1"))
    await flush(recorder)
    with monkeypatch.context() as full_disk:
        full_disk.setattr(history, "RESERVED_BYTES", 2**62)
        for number in range(2, 9):
            live.set(Value(now + number, str(number)))
            await flush(recorder)
    assert await lines(store) == ["unknown", "1"]
    await flush(recorder)
    assert await lines(store) == ["unknown", "1", "unknown", "8"]


@pytest.mark.parametrize("days", [0, 1])
async def test_old_values_go_even_if_no_new_ones_come(store, tmp_path, days):
    await store.write(stored.append, {"a": [(round((time.time() - 2 * 86_400) * 1e6), "old")]})
    await flush(history.History(store, tmp_path, HistoryConfig(days=days)))
    assert await lines(store) == []
