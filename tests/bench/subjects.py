"""The two servers that are measured, known from outside only: command line, mapping file and browse paths."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

LABGATE = os.environ.get("LABGATE", Path(sys.executable).with_name("labgate"))
START_SECONDS = 40


class Relay:
    name = "relay"
    weight_path = "{}"

    def command(self, folder, port, links):
        return [sys.executable, Path(__file__).with_name("relay.py"), port, *links]


class Gateway:
    name = "labgate"
    weight_path = "DeviceSet/{}/FunctionalUnitSet/*/FunctionSet/CurrentWeight/SensorValue"

    def command(self, folder, port, links):
        return gateway_command(folder, port, {link.name: {"driver": "mt-sics", "link": str(link)} for link in links})


def gateway_command(folder, port, instruments):
    mapping = {
        "server": {"host": "127.0.0.1", "port": port, "insecure": True},
        "web": {"port": free_port()},
        "instruments": instruments,
    }
    (folder / "lab.yaml").write_text(json.dumps(mapping, indent=1))
    return [LABGATE, "run", folder / "lab.yaml"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def family(process):
    return [process, *process.children(recursive=True)]


@contextmanager
def listening(command, port, log):
    """Gives the server's process once its port is open, and kills it at the end."""
    # A variable such as LABGATE_STATE_DIR may point at a real site.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("LABGATE_")}
    with log.open("w") as file:
        process = psutil.Popen(list(map(str, command)), stdout=file, stderr=subprocess.STDOUT, env=environment)
    try:
        deadline = time.monotonic() + START_SECONDS
        while not _accepts(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"the server did not start:\n{log.read_text()}")
            time.sleep(0.02)
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in reversed(family(process)):
                each.kill()
        process.wait()


def _accepts(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False
