"""The probe's end of the link."""

import anyio

from labgate.cli.commands.probing.patients import PatientScreen
from labgate.links import LineRefused, Link, Port, PortHandle, transport_for
from labgate.runtime.supervision.traffic import ENOUGH
from labgate.sdk import Line
from labgate.sdk.errors import LinkDown
from labgate.service.tracing import WireTrace

_RETRIES, _RETRY_PAUSE = 5, 0.3


class Listener:
    """Its methods raise LinkDown with the cause."""

    def __init__(self, link: Link, trace: WireTrace | None) -> None:
        self._link = link
        self._port = Port(transport_for(link, Line()), PatientScreen())
        self._screen = PatientScreen()
        self._handle = PortHandle(self._port, self._receive, self._closed)
        self._trace = trace
        self._has_tuned = False
        self._received = b""
        self._lost: LinkDown | None = None
        if trace:
            self._port.observers.append(trace.observe)

    async def tune(self, line: Line) -> None:
        if self._link.kind.sets_line:
            self._port.close()
            self._port.transport = transport_for(self._link, line)
            if self._trace:
                self._trace.remark(str(line))
        self._received = b""
        # A device server may need a moment to free the port that we have just left.
        retries = _RETRIES if self._link.kind.is_remote and self._has_tuned else 0
        self._has_tuned = True
        await self._open(retries)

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

    async def _open(self, retries: int) -> None:
        try:
            await self._port.open()
        except LinkDown as error:
            if isinstance(error, LineRefused) or not retries:
                raise
            await anyio.sleep(_RETRY_PAUSE)
            await self._open(retries - 1)

    def _receive(self, data: bytes) -> None:
        self._received = (self._received + self._screen(data))[-ENOUGH:]

    def _closed(self, error: LinkDown | None) -> None:
        if error and self._link.kind.is_remote:
            error = LinkDown(f"{error}: the device server's port may be in use by another program")
        self._lost = error
