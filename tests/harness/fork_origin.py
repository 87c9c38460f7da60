"""Run by `forks.py`. For each line of input it forks a `labgate` process, and prints that one's id."""

import gc
import json
import os
import signal
import sys
from pathlib import Path

import labgate.cli.app
import labgate.service.running


def report_on(pid, exit_file):
    """The tests are not its parent, so they cannot wait for it themselves."""
    try:
        print(pid, flush=True)
        Path(exit_file).write_text(str(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])))
    finally:
        os._exit(0)


def run(command, streams, folder, environment):
    for standard, (path, mode) in enumerate(zip(streams, "raa", strict=True)):
        with Path(path).open(mode) as file:
            os.dup2(file.fileno(), standard)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = added = [each for each in environment.get("PYTHONPATH", "").split(os.pathsep) if each]
    for each in added:
        if (patch := Path(each, "sitecustomize.py")).exists():
            exec(compile(patch.read_text(), patch, "exec"), {"__file__": str(patch)})
    sys.argv = command
    sys.exit(labgate.cli.main())


gc.freeze()  # A collection would touch, and so copy, every page.
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for line in sys.stdin:
    command, streams, exit_file, folder, environment = json.loads(line)
    if os.fork() == 0:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        if pid := os.fork():
            report_on(pid, exit_file)
        run(command, streams, folder, environment)
