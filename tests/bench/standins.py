"""Stand-in instruments. They share no code with labgate's simulators, and keep account of what they send."""

import asyncio
import os
import select
import struct
import threading
import time
import tty
from collections import Counter
from contextlib import closing, suppress
from decimal import Decimal

FIRST_WEIGHT = Decimal("12.3456")
PERIOD = 0.05
REPLIES = {
    "I4": 'I4 A "B000000001"',
    "I2": 'I2 A "XS204 Excellence 220.0090 g"',
    "I3": 'I3 A "2.10 10.28.0.493.142"',
    "TA": "TA A     0.0000 g",
}


class SicsBalance:
    """On a pseudo-terminal. It streams at 20 Hz after SIR.

    While `ramp` is set each weight is a new one, and `sent` has when it was written.
    """

    def __init__(self, path):
        self.path, self.ramp, self.sent = path, False, {}
        self._weight, self._streaming, self._plugged = FIRST_WEIGHT, False, True
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(self._slave))
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._plugged = False
        self._thread.join()
        self.path.unlink()
        os.close(self._master)
        os.close(self._slave)

    def _serve(self):
        pending, due = b"", time.monotonic()
        while self._plugged:
            if select.select([self._master], [], [], max(0, due - time.monotonic()))[0]:
                *lines, pending = (pending + os.read(self._master, 4096)).split(b"\n")
                for line in lines:
                    self._answer(line.decode("latin-1").strip())
            if time.monotonic() >= due:
                due = max(due + PERIOD, time.monotonic())
                if self._streaming:
                    self._send_weight()

    def _answer(self, command):
        if command == "SIR":
            self._streaming = True
        elif command in ("S", "SI"):
            self._streaming = False
            self._send_weight()
        elif command:
            self._send(REPLIES.get(command, "ES"))

    def _send_weight(self):
        if self.ramp:
            self._weight += Decimal("0.0001")
            self.sent[round(float(self._weight), 4)] = time.monotonic()
        self._send(f"S S {self._weight:>10f} g")

    def _send(self, line):
        with suppress(BlockingIOError):
            os.write(self._master, f"{line}\r\n".encode())


class ModbusMeter:
    """A Modbus TCP server on loopback. Each of its registers holds how often it has been read, so no value repeats."""

    def __init__(self):
        self._reads = Counter()

    @property
    def registers_read(self):
        return self._reads.total()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _serve(self, reader, writer):
        with closing(writer), suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                transaction, unit, function, first, count = struct.unpack(">H4xBBHH", await reader.readexactly(12))
                addresses = range(first, first + count)
                self._reads.update(addresses)
                data = b"".join((self._reads[each] % 2**15).to_bytes(2) for each in addresses)
                writer.write(struct.pack(">HHHBBB", transaction, 0, 3 + len(data), unit, function, len(data)) + data)
