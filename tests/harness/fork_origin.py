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


def run(command, log, folder, environment):
    with Path(os.devnull).open() as nothing, Path(log).open("w") as output:
        for standard, file in enumerate((nothing, output, output)):
            os.dup2(file.fileno(), standard)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    sys.argv = command
    sys.exit(labgate.cli.main())


gc.freeze()  # A collection would touch, and so copy, every page.
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for line in sys.stdin:
    command, log, exit_file, folder, environment = json.loads(line)
    if os.fork() == 0:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        if pid := os.fork():
            report_on(pid, exit_file)
        run(command, log, folder, environment)
