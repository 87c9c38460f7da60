"""Puts simulators where a gateway can reach them. Each cable runs on a thread of its own."""

import contextlib
import os
import select
import socket
import threading
import time
import tty
from pathlib import Path
from typing import Self

from labgate.sdk.simulation.simulator import Simulator

_STEP = 0.01


class Cable:
    """Joins one simulator, or several on a bus, to a port. It is plugged in while used as a context manager."""

    link: str
    """What a mapping's `link` must say."""

    def __init__(self, *simulators: Simulator) -> None:
        self.simulators = simulators
        self._thread: threading.Thread | None = None
        self._plugged = False

    def plug(self) -> None:
        """The port appears."""
        if self._thread is None:
            self._open()
            self._plugged = True
            self._thread = threading.Thread(target=self._serve, daemon=True)
            self._thread.start()

    def unplug(self) -> None:
        """The port vanishes, as a USB adapter does."""
        if self._thread is not None:
            self._plugged = False
            self._thread.join()
            self._thread = None
            self._close()

    def __enter__(self) -> Self:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def _serve(self) -> None:
        last = time.monotonic()
        while self._plugged:
            received = self._receive()
            now = time.monotonic()
            output = b"".join(simulator.step(received, now - last) for simulator in self.simulators)
            last = now
            if output:
                with contextlib.suppress(OSError):  # An instrument talks on when nobody listens.
                    self._send(output)

    def _open(self) -> None:
        raise NotImplementedError

    def _close(self) -> None:
        raise NotImplementedError

    def _receive(self) -> bytes:
        raise NotImplementedError

    def _send(self, data: bytes) -> None:
        raise NotImplementedError


class PtyCable(Cable):
    """A pseudo-terminal behind a symbolic link, which stays the same when it is plugged in again."""

    def __init__(self, path: Path, *simulators: Simulator) -> None:
        super().__init__(*simulators)
        self._path, self.link = path, str(path)

    def _open(self) -> None:
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        # If this process is killed the link then leads nowhere, and not to the next terminal that gets the number.
        try:
            self._path.symlink_to(Path("/proc/self").resolve() / "fd" / str(self._slave))
        except OSError:
            os.close(self._master)
            os.close(self._slave)
            raise

    def _close(self) -> None:
        self._path.unlink(missing_ok=True)
        os.close(self._master)
        os.close(self._slave)

    def _receive(self) -> bytes:
        return os.read(self._master, 4096) if select.select([self._master], [], [], _STEP)[0] else b""

    def _send(self, data: bytes) -> None:
        os.write(self._master, data)


class TcpCable(Cable):
    """A serial device server on loopback. The newest connection has the line. Port 0 takes a free one."""

    def __init__(self, port: int, *simulators: Simulator, host: str = "127.0.0.1") -> None:
        super().__init__(*simulators)
        self._host, self._port = host, port
        self._peer: socket.socket | None = None

    def _open(self) -> None:
        family, host = (socket.AF_INET6, f"[{self._host}]") if ":" in self._host else (socket.AF_INET, self._host)
        self._listener = socket.create_server((self._host, self._port), family=family)
        self._port = self._listener.getsockname()[1]
        self.link = f"tcp://{host}:{self._port}"

    def _close(self) -> None:
        self._listener.close()
        self._hang_up()

    def _hang_up(self) -> None:
        if self._peer:
            self._peer.close()
        self._peer = None

    def _receive(self) -> bytes:
        ready = select.select([each for each in (self._listener, self._peer) if each], [], [], _STEP)[0]
        if self._listener in ready:
            self._hang_up()
            self._peer = self._listener.accept()[0]
            self._peer.setblocking(False)
            self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif self._peer and ready:
            with contextlib.suppress(OSError):
                if data := self._peer.recv(4096):
                    return data
            self._hang_up()
        return b""

    def _send(self, data: bytes) -> None:
        if self._peer:
            self._peer.send(data)


class CallingCable(Cable):
    """An instrument that connects to the gateway on loopback, from the address `peer`, and again after each loss."""

    def __init__(self, port: int, *simulators: Simulator, host: str = "127.0.0.1", peer: str = "127.0.0.1") -> None:
        super().__init__(*simulators)
        self._address, self._peer = (host, port), peer
        self._connection: socket.socket | None = None
        self.link = f"listen://{f'[{host}]' if ':' in host else host}:{port}?peer={peer}"

    def _open(self) -> None:
        pass

    def _close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _receive(self) -> bytes:
        with contextlib.suppress(OSError):
            self._connection = self._connection or socket.create_connection(self._address, 1, (self._peer, 0))
            if not select.select([self._connection], [], [], _STEP)[0]:
                return b""
            if data := self._connection.recv(4096):
                return data
        self._close()
        time.sleep(10 * _STEP)
        return b""

    def _send(self, data: bytes) -> None:
        if self._connection:
            self._connection.sendall(data)
