import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import cycle, islice
from pathlib import Path

from asyncua import Client

from labgate.config import find_driver
from labgate.sdk.simulation.cables import PtyCable, TcpCable
from tests.harness.client import Browser
from tests.harness.forks import Fork, can_fork, run_forked
from tests.harness.waiting import eventually

LABGATE = str(Path(sys.executable).with_name("labgate"))
_FIRST_PORT = 12_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", f"gw{os.getpid()}")[2:]) % 20)
_PORTS = cycle(range(_FIRST_PORT, _FIRST_PORT + 1000))


def free_port():
    """From this worker's own range. The system hands out only higher ones, so nobody takes it before it is used."""
    for port in islice(_PORTS, 1000):
        with suppress(OSError), socket.socket() as listener:
            listener.bind(("127.0.0.1", port))
            return port
    raise OSError("no port is free")


def labgate(*arguments, **options):
    """Runs a command to its end."""
    command = [LABGATE, *map(str, arguments)]
    if options.keys() <= {"cwd", "input"}:
        return run_forked(command, timeout=60, **options)
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


class Lab:
    """A site in a folder. Add instruments, then `await lab.start()` and `await lab.connect()`."""

    def __init__(self, folder):
        self.folder, self.path, self.state = folder, folder / "lab.yaml", folder / "state"
        server = {"host": "127.0.0.1", "port": 0, "insecure": True}
        self.mapping = {"server": server, "web": {"port": 0}, "instruments": {}}
        self.environment = {}
        self.cables = {}
        self.process = None
        self.expects_traceback = False
        self.may_fork = True
        """False for a test that measures the start or the memory."""
        self._log = folder / "labgate.log"
        self._origins = cycle(range(2))
        self._clients = AsyncExitStack()

    def add(self, name, driver="mt-sics", *, simulator=None, tcp=False, plugged=True, **entry):
        """Returns the instrument's simulator. Its cable is `lab.cables[name]`."""
        simulator = simulator or find_driver(driver).make_simulator()
        cable = self.cables[name] = TcpCable(0, simulator) if tcp else PtyCable(self.folder / name, simulator)
        cable.plug()
        if not plugged:
            cable.unplug()
        self.mapping["instruments"][name] = {"driver": driver, "link": cable.link, **entry}
        return simulator

    def patch(self, code):
        """Each gateway that starts from now on runs this code first, though perhaps after its imports."""
        (self.folder / "sitecustomize.py").write_text(code)
        paths = filter(None, [str(self.folder), self.environment.get("PYTHONPATH")])
        self.environment["PYTHONPATH"] = os.pathsep.join(paths)

    def write(self):
        self.path.write_text(json.dumps(self.mapping, indent=1))
        return self.path

    @property
    def log(self):
        """What the latest process has printed."""
        return self._log.read_text()

    @property
    def page(self):
        """The status page's address, which ends in a slash."""
        return re.search(r"status page is at (\S+)", self.log)[1]

    async def start(self, **options):
        """A restart has another origin than the process before it, so that they share nothing. Popen gets `options`."""
        command = [LABGATE, "run", self.write()]
        with self._log.open("w") as log:
            if self.may_fork and not options and can_fork(self.environment):
                self.process = Fork(command, self._log, self.environment, next(self._origins))
            else:
                environment = os.environ | self.environment
                self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment, **options)
        await eventually(lambda: "opc.tcp://" in self.log or self.process.poll() is not None, seconds=30)
        assert self.process.poll() is None, self.log
        self.url = re.search(r"opc\.tcp://\S+", self.log)[0]

    async def connect(self, application_uri="urn:test:client", prepare=None, url=None):
        """`prepare` is awaited with the asyncua client before it connects. `url` may be that of a proxy."""
        client = Client(url or self.url, timeout=30, watchdog_intervall=30)
        client.application_uri = application_uri
        if prepare:
            await prepare(client)
        await client.connect()
        self._clients.push_async_callback(self._disconnect, client)
        return Browser(client)

    async def serve(self, name):
        """Starts, connects, and returns that instrument once it is online."""
        await self.start()
        device = (await self.connect()).device(name)
        await device.online()
        return device

    async def stop(self, how=signal.SIGTERM):
        """Returns the exit code."""
        self.process.send_signal(how)
        await eventually(self.process.poll, lambda code: code is not None)
        return self.process.returncode

    @asynccontextmanager
    async def held_up(self):
        """The gateway's process stands still."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            await eventually(lambda: "T (stopped)" in Path(f"/proc/{self.process.pid}/status").read_text())
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    async def crash_and_restart(self):
        await self.stop(signal.SIGKILL)
        await self.start()

    async def close(self):
        await self._clients.aclose()
        if self.process:
            self.process.kill()
            self.process.wait()
            print(self.log)
            (self.state / "labgate.reserve").unlink(missing_ok=True)  # pytest keeps hundreds of these folders.
        for cable in self.cables.values():
            cable.unplug()

    @staticmethod
    async def _disconnect(client):
        with suppress(Exception):  # The test may have killed the server.
            await client.disconnect()
