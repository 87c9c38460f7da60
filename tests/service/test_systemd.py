"""What systemd is told, over a real NOTIFY_SOCKET."""

import logging
import os
import signal
import socket
import subprocess
from contextlib import suppress

import pytest

from labgate.service.logs import ForJournal
from tests.harness import eventually, labgate
from tests.harness.process import LABGATE


@pytest.mark.parametrize("is_abstract", [False, True])
async def test_readiness_watchdog_reload_and_stop(lab, is_abstract):
    lab.add("b", plugged=False)
    address = f"@labgate-{os.getpid()}" if is_abstract else str(lab.folder / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind(address.replace("@", "\0"))
        told = []

        def hear():
            with suppress(BlockingIOError):
                while True:
                    told.extend(systemd.recv(4096).decode().splitlines())
            return told

        lab.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "600000"}
        await lab.start()
        await eventually(lambda: "READY=1" in hear())
        assert await (await lab.connect()).names("Machines") == ["b"]
        await eventually(lambda: hear().count("WATCHDOG=1") >= 3)

        lab.path.write_text("instruments: [")
        lab.process.send_signal(signal.SIGHUP)
        await eventually(lambda: hear().count("READY=1") == 2)
        lab.process.send_signal(signal.SIGTERM)
        await eventually(lambda: "STOPPING=1" in hear())

    assert labgate("run", lab.path, env=os.environ | lab.environment).returncode == 78
    keys = [each.partition("=")[0] for each in told if each != "WATCHDOG=1"]
    assert keys == ["READY", "STATUS", "RELOADING", "MONOTONIC_USEC", "READY", "STATUS", "STOPPING"]
    assert any(each.startswith("STATUS=not reloaded: ") for each in told)


async def test_the_journal_gets_priorities_in_place_of_times(lab):
    lab.add("b", plugged=False)
    journal = lab.folder / "journal"
    with journal.open("w") as stream:
        identity = os.fstat(stream.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{identity.st_dev}:{identity.st_ino}"}
        with subprocess.Popen([LABGATE, "run", lab.write()], stderr=stream, env=environment) as process:
            try:
                for start in ("<6>labgate ", "<4>insecure: ", "<3>b: no communication: "):
                    await eventually(journal.read_text, lambda text, start=start: f"\n{start}" in f"\n{text}", 30)
            finally:
                process.terminate()


def test_each_line_of_a_traceback_has_the_priority(caplog):
    try:
        raise ValueError("from the wire\n<7>\x1b[2J")
    except ValueError:
        logging.getLogger("labgate").exception("a bug")
    lines = ForJournal().format(caplog.records[0]).split("\n")
    assert lines[:2] == ["<3>a bug", "<3>Traceback (most recent call last):"]
    assert lines[-1] == r"<3><7>\x1b[2J" and all(each.startswith("<3>") for each in lines)
