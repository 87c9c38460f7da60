"""The probe's end of the link."""

from pathlib import Path

import anyio

from labgate.config.scalars import Link
from labgate.links import Port, PortHandle, SerialTransport, TcpTransport
from labgate.runtime.supervision.diagnosis import ENOUGH
from labgate.sdk import Line
from labgate.sdk.errors import LinkDown
from labgate.service.tracing import WireTrace


class Listener:
    """Its methods raise LinkDown with the cause."""

    def __init__(self, link: Link, trace: WireTrace | None) -> None:
        self._port = Port(
            SerialTransport(link, Line()) if isinstance(link, Path) else TcpTransport(link.host, link.port)
        )
        self._handle = PortHandle(self._port, self._receive, self._closed)
        self._trace = trace
        self._received = b""
        self._lost: LinkDown | None = None
        if trace:
            self._port.observers.append(trace.observe)

    async def tune(self, line: Line) -> None:
        transport = self._port.transport
        if isinstance(transport, SerialTransport):
            self._port.close()
            transport.line = line
            if self._trace:
                self._trace.remark(str(line))
        self._received = b""
        await self._port.open()

    async def exchange(self, data: bytes, seconds: float) -> bytes:
        """Sends `data`, if any, and returns what has come since the last exchange."""
        with anyio.move_on_after(seconds):
            if data and not self._lost:
                await self._handle.write(data)
            await anyio.sleep_forever()
        if self._lost:
            raise self._lost
        received, self._received = self._received, b""
        return received

    def close(self) -> None:
        self._port.close()

    def _receive(self, data: bytes) -> None:
        self._received = (self._received + data)[-ENOUGH:]

    def _closed(self, error: LinkDown | None) -> None:
        if error and isinstance(self._port.transport, TcpTransport):
            error = LinkDown(f"{error}: the device server's port may be in use by another program")
        self._lost = error
