"""Runs in any process that has this folder on its PYTHONPATH, and is the other end of `tests.faults.probe`."""

import asyncio
import ctypes
import functools
import gc
import importlib
import mmap
import os
import signal
import sqlite3
import time
from datetime import datetime
from pathlib import Path

with Path(os.environ["FAULTS_PROBE"]).open("r+b") as file:
    _shared = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")
_OFFSET, _TASKS, _COMMIT = range(3)
_time, _time_ns = time.time, time.time_ns


def count_tasks(*_):
    _shared[_TASKS] = len(asyncio.all_tasks())


class SlowConnection(sqlite3.Connection):
    """A commit waits before it writes, so a kill loses whatever was acknowledged too early."""

    is_writing = False

    def execute(self, statement, *parameters):
        began = time.monotonic()
        if statement.startswith("BEGIN"):
            self.is_writing = "IMMEDIATE" in statement
        while statement == "COMMIT" and self.is_writing and time.monotonic() < began + _shared[_COMMIT]:
            time.sleep(0.01)
        return super().execute(statement, *parameters)


sqlite3.connect = functools.partial(sqlite3.connect, factory=SlowConnection)
signal.signal(signal.SIGUSR1, count_tasks)
time.time = lambda: _time() + _shared[_OFFSET]
time.time_ns = lambda: _time_ns() + round(_shared[_OFFSET] * 1e9)
# The type itself is changed, since a subclass in its place would fail the codecs' tests of type.
gc.get_referents(datetime.__dict__)[0]["now"] = classmethod(lambda cls, tz=None: cls.fromtimestamp(time.time(), tz))
ctypes.pythonapi.PyType_Modified(ctypes.py_object(datetime))

if "FAULTS_SABOTAGE" in os.environ:
    importlib.import_module(os.environ["FAULTS_SABOTAGE"])
