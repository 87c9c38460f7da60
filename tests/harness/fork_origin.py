"""Run by `forks.py`. For each line of input it forks a `labgate` process, and prints that one's id."""

import gc
import importlib
import json
import os
import signal
import sys
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import rsa

import labgate.cli.app

PRELOADED = (
    *("service.running", "service.plugins.watch", "opcua.lads.balance", "opcua.lads.functions", "opcua.machinetool"),
    *(f"runtime.capabilities.{each}" for each in ("machining.service", "measuring.records", "measuring.scanner")),
    *("profiles.driver", "sdk.layouts", "sdk.modbus"),
)
KEYS = 3
"""Making a key is a quarter of a start. Those of one origin take turns, so a restart still gets another."""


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


for name in PRELOADED:
    importlib.import_module(f"labgate.{name}")
keys, make_key = [], rsa.generate_private_key
gc.freeze()  # A collection would touch, and so copy, every page.
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for number, line in enumerate(sys.stdin):
    command, streams, exit_file, folder, environment = json.loads(line)
    if len(keys) < KEYS:
        keys.append(make_key(65537, 2048))
    if os.fork() == 0:
        rsa.generate_private_key = lambda *_, key=keys[number % KEYS]: key
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        if pid := os.fork():
            report_on(pid, exit_file)
        run(command, streams, folder, environment)
