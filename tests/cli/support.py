import os
import re
import signal
import stat
import subprocess
from contextlib import contextmanager, suppress

from typer.testing import CliRunner

from labgate.cli.app import app
from tests.harness import eventually, labgate


def complaint(*arguments):
    """The one message. The log of a service that had begun to start may come before it."""
    done = labgate(*arguments, input="")
    assert (done.returncode, done.stdout) == (1, ""), done.stderr
    *log, message = done.stderr.splitlines()
    assert all(re.match(r"\d{4}-\d\d-\d\d ", line) for line in log), done.stderr
    return message


def invoke(*arguments, **options):
    """Runs a command in this process, which is far quicker than starting one."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def stable_weights(demo):
    """The different weights that a running demo has shown for one of its balances."""
    return set(map(float, re.findall(r"bench-balance +(\d+\.\d+) g stable", demo.output)))


class Running:
    """A command that goes on until it is stopped."""

    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    async def prints(self, pattern, seconds=30):
        def settled(output):
            return re.search(pattern, output) or self.process.poll() is not None

        await eventually(lambda: self.output, settled, seconds)
        match = re.search(pattern, self.output)
        assert match, self.output
        return match

    async def endpoint(self, seconds=30):
        return (await self.prints(r"(opc\.tcp://\S+)\s", seconds))[1]

    def type(self, line):
        self.process.stdin.write(line if isinstance(line, bytes) else f"{line}\n".encode())

    async def stop(self, how=signal.SIGTERM):
        """Returns the exit code."""
        self.process.send_signal(how)
        return await eventually(self.process.poll, lambda code: code is not None)


@contextmanager
def running(log, *command, **options):
    """Kills the command and its children at the end. It must have printed no traceback."""
    with log.open("w") as file:
        streams = {"stdin": subprocess.PIPE, "stdout": file, "stderr": file, "bufsize": 0}
        process = subprocess.Popen(list(map(str, command)), start_new_session=True, **streams, **options)
    started = Running(process, log)
    with process:
        try:
            yield started
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert "Traceback" not in started.output
