"""Most of a start's cost is imports, so an origin process makes them, and commands are forked from it."""

import atexit
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock

_ORDERING = Lock()


def can_fork(environment):
    """Not with anything that the interpreter reads as it starts."""
    return all(name == "PYTHONPATH" or name.startswith("LABGATE_") for name in environment)


def run_forked(command, timeout, cwd=None, input=""):
    """Like `subprocess.run`, with the output captured as text."""
    with TemporaryDirectory() as folder:
        stdin, stdout, stderr = (Path(folder, name) for name in ("stdin", "stdout", "stderr"))
        stdin.write_text(input)
        fork = Fork(command, stdout, {}, stdin=stdin, stderr=stderr, cwd=cwd)
        try:
            return subprocess.CompletedProcess(command, fork.wait(timeout), stdout.read_text(), stderr.read_text())
        finally:
            fork.kill()


_FORKS = itertools.count()
"""Each has a file of its own, since the exit of the one before may be reported late."""


class Fork:
    """A `labgate` process, with as much of Popen as tests use."""

    def __init__(self, command, log, environment, origin=0, *, stdin=os.devnull, stderr=None, cwd=None):
        """Forks with different `origin` numbers share nothing, not even the seed of their hashes."""
        self.args, self._exit_file = list(map(str, command)), log.with_suffix(f".{next(_FORKS)}.exit")
        self._exit_file.write_text("")
        order = [self.args, (stdin, log, stderr or log), self._exit_file, Path.cwd() / (cwd or "")]
        with _ORDERING:
            print(json.dumps([*order, os.environ | environment], default=str), file=_origin(origin).stdin, flush=True)
            self.pid, self.returncode = int(_origin(origin).stdout.readline()), None

    def poll(self):
        if self.returncode is None and (code := self._exit_file.read_text()):
            self.returncode = int(code)
        return self.returncode

    def wait(self, timeout=60):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.005)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@cache
def _origin(number):
    command = [sys.executable, "-P", Path(__file__).with_name("fork_origin.py")]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(lambda: (process.stdin.close(), process.wait()))
    return process
