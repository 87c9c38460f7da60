"""The instrument on a link, with a record of its bytes."""

import ipaddress
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import anyio

from labgate.cli.output import tell
from labgate.config import InstrumentConfig
from labgate.links import Direction, NetworkLink, PortHandle
from labgate.links.tcp import CONNECT_TIMEOUT
from labgate.links.transport import Call, Listening, Stranger
from labgate.sdk.errors import HungUp, LinkDown
from labgate.trial.survey import setup_for
from labgate.trial.transcripts import Piece, Step, is_binary

NOTABLE_PAUSE = 0.05
TIME_TO_CONNECT = 60
_IN_USE = "is in use by another program"
_STOP_THE_SERVICE = "if that is labgate's service, stop it first, or take the instrument out of its mapping and reload"
_ESTABLISHED = "01"


class LiveInstrument:
    def __init__(self, config: InstrumentConfig) -> None:
        self._config = config
        self._port = config.make_port()
        self._port.observers.append(self._record)
        self._step, self._active_at = Step(""), 0.0
        self.lost: LinkDown | None = None
        self.bug: Exception | None = None
        """What the driver has raised as it was given bytes."""
        handle = PortHandle(self._port, self._receive, self._closed, on_call=self._called)
        self.link = config.driver.link(handle, setup_for(config))

    async def open(self) -> None:
        """Raises LinkDown."""
        link = self._config.link
        if isinstance(link, NetworkLink) and await _is_connected_from_here(link):
            raise LinkDown(f"{link} {_IN_USE} on this PC: {_STOP_THE_SERVICE}")
        try:
            await self._port.open()
        except LinkDown as error:
            raise LinkDown(f"{error}: {_STOP_THE_SERVICE}" if str(error).endswith(_IN_USE) else str(error)) from None
        if isinstance(transport := self._port.transport, Listening) and self._config.acquire.sends:
            tell(f"Waiting up to {TIME_TO_CONNECT} s for the peer to connect.")
            with anyio.move_on_after(TIME_TO_CONNECT):
                while not transport.has_peer:
                    await anyio.sleep(NOTABLE_PAUSE)

    def close(self) -> None:
        self._port.close()

    @asynccontextmanager
    async def during(self, step: Step) -> AsyncIterator[None]:
        self._step, self._active_at = step, time.monotonic()
        yield

    def _record(self, direction: Direction, data: bytes) -> None:
        now, pieces = time.monotonic(), self._step.pieces
        silence, self._active_at = now - self._active_at, now
        if direction is Direction.SENT:
            pieces.append(Piece(direction, bytes(data)))
        elif silence >= NOTABLE_PAUSE:
            pieces.append(Piece(direction, data, round(silence, 2)))
        elif pieces and pieces[-1].direction is direction and self._goes_on(pieces[-1].data, data):
            pieces[-1].data += data
        else:
            pieces.append(Piece(direction, data))

    def _goes_on(self, start: bytes, more: bytes) -> bool:
        """A serial port hands a reply over a few bytes at a time."""
        is_line = start.endswith((b"\r", b"\n")) and not more.startswith(b"\n")
        return not is_line or self.link.bus == "modbus" or is_binary(start)

    def _receive(self, data: bytes) -> None:
        try:
            self.link.feed(data)
        except Exception as error:
            self.bug = self.bug or error
            self.link.fail(error)

    def _called(self, call: Call) -> None:
        if isinstance(call, Stranger):
            tell(f"Note: a connection from {call} was refused, since that is not the link's peer.")

    def _closed(self, error: LinkDown | None) -> None:
        if error and self._config.link.kind.is_remote:
            error = LinkDown(f"{error}: another program, such as a running labgate, may have taken the port")
        if error:
            self.lost = None if isinstance(error, HungUp) and not self._config.acquire.sends else error
            self.link.fail(error)


async def _is_connected_from_here(link: NetworkLink) -> bool:
    """Many device servers drop their client for a new one, so connecting is no way to find out."""
    peers = set()
    with suppress(OSError, UnicodeError), anyio.move_on_after(CONNECT_TIMEOUT):
        peers = {_as_the_kernel_lists(each[4][0], link.port) for each in await anyio.getaddrinfo(link.host, link.port)}
    rows = []
    for table in ("tcp", "tcp6"):
        with suppress(OSError):
            rows += [line.split() for line in Path("/proc/net", table).read_text().splitlines()]
    return any(row[2] in peers and row[3] == _ESTABLISHED for row in rows)


def _as_the_kernel_lists(address: str, port: int) -> str:
    packed = ipaddress.ip_address(address).packed
    words = (int.from_bytes(packed[at : at + 4], sys.byteorder) for at in range(0, len(packed), 4))
    return "".join(f"{word:08X}" for word in words) + f":{port:04X}"
