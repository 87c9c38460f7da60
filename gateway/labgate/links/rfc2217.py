"""A device server's serial port, set and used over Telnet (RFC 2217). pyserial's client needs a thread for each."""

import os
import select
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import anyio

from labgate.links.settings import LineRefused, in_words
from labgate.links.tcp import connect, undelivered, url
from labgate.links.telnet import BINARY, DO, SUPPRESS_GO_AHEAD, WILL, ProtocolError, Telnet, escaped, subnegotiation
from labgate.links.transport import READ_SIZE, is_ready
from labgate.sdk import Line
from labgate.sdk.errors import LinkDown

ANSWER_TIMEOUT = 2.0

_COM_PORT = 44
_BAUD, _DATA_BITS, _PARITY, _STOP_BITS, _CONTROL, _PURGE = 1, 2, 3, 4, 5, 12
_ANSWER = 100
"""The server answers a command under that command's number plus this."""
_PARITIES = {"N": 1, "O": 2, "E": 3, "M": 4, "S": 5}
_FLOWS = {"none": 1, "xonxoff": 2, "rtscts": 3}
_TO_THE_INSTRUMENT = b"\x02"
_NEEDED = ((WILL, _COM_PORT), (WILL, BINARY), (DO, BINARY))
_WRITE_SIZE = 1024
_SET_THE_MODE = "set that port of the device server to RFC 2217, or use tcp:// if it is in raw mode"


class _Setting(NamedTuple):
    command: int
    value: bytes
    text: str


def _settings(line: Line) -> list[_Setting]:
    bits, parity, stop = list(line.framing)
    words = in_words(line)
    return [
        _Setting(_BAUD, line.baud.to_bytes(4), words.baud),
        _Setting(_DATA_BITS, bytes([int(bits)]), words.data_bits),
        _Setting(_PARITY, bytes([_PARITIES[parity]]), words.parity),
        _Setting(_STOP_BITS, bytes([int(stop)]), words.stop_bits),
        _Setting(_CONTROL, bytes([_FLOWS[line.flow]]), words.flow),
    ]


class Rfc2217Transport:
    _session: "_Session"

    def __init__(self, host: str, port: int, line: Line) -> None:
        self.host, self.port, self.line = host, port, line

    def __str__(self) -> str:
        return url("rfc2217", self.host, self.port)

    async def open(self) -> int:
        descriptor = await connect(self.host, self.port, str(self), "RFC 2217")
        self._session = _Session(descriptor)
        try:
            await self._negotiate()
            await self._set_line()
        except BaseException as error:
            os.close(descriptor)
            if isinstance(error, ProtocolError):
                raise LinkDown(f"{self} cannot be used ({error.strerror}): {_SET_THE_MODE}") from None
            if isinstance(error, OSError):
                raise LinkDown(
                    f"{self} hung up before its line was set: the device server's port may be in use by another "
                    "program, or its serial port missing"
                ) from None
            raise
        return descriptor

    def close(self, descriptor: int) -> None:
        os.close(descriptor)

    def read(self, descriptor: int) -> bytes:
        received = os.read(descriptor, READ_SIZE)
        data = self._session.decode(received)
        if received and not data:
            raise BlockingIOError
        return data

    def write(self, descriptor: int, data: bytes) -> int:
        if self._session.is_purge_overdue:  # Its port is stuck, and this would wait behind what it holds.
            raise ProtocolError("the server has not confirmed that it dropped its unsent bytes: check the flow control")
        # A writable socket has room for this much, so a doubled 0xFF is never cut in two.
        if not is_ready(descriptor, select.POLLOUT):
            raise BlockingIOError
        piece = data[:_WRITE_SIZE]
        self._session.send(escaped(piece))
        self._session.may_hold_data = True
        return len(piece)

    def unsent(self, descriptor: int) -> int:
        return 0  # RFC 2217 has no question for it.

    def discard_output(self, descriptor: int) -> bool:
        session = self._session
        if not session.may_hold_data:
            return True
        if undelivered(descriptor):  # A purge would only queue behind it.
            return False
        with suppress(OSError):
            session.purge()
            return True
        return False

    async def _negotiate(self) -> None:
        session, telnet = self._session, self._session.telnet
        # A server in raw mode passes it all on to the instrument, so nothing else is sent until it has agreed.
        telnet.say(WILL, _COM_PORT)
        if not await session.until(lambda: (WILL, _COM_PORT) in telnet.agreed):
            raise LinkDown(f"{self} does not answer as an RFC 2217 server: {_SET_THE_MODE}")
        for request in _NEEDED:
            telnet.say(*request)
        if not await session.until(lambda: all(each in telnet.agreed for each in _NEEDED)):
            raise ProtocolError("the server does not agree to binary mode")

    async def _set_line(self) -> None:
        session, settings = self._session, _settings(self.line)
        session.purge()  # A former connection may have left a command behind flow control, which is about to change.
        session.answers.clear()
        for each in settings:
            session.command(each.command, each.value)
        await session.until(lambda: all(each.command in session.answers for each in settings) and not session.purges)
        if refused := [each.text for each in settings if session.answers.get(each.command, each.value) != each.value]:
            raise LineRefused(
                f"{self} does not accept {', '.join(refused)}: "
                "choose settings that the device server's port has, in the mapping's line and on the instrument"
            )
        unanswered = [each.text for each in settings if each.command not in session.answers]
        if unanswered or session.purges:
            raise LinkDown(
                f"{self} does not confirm {', '.join(unanswered) or 'that it has dropped its unsent bytes'}: "
                "set the line in the device server, put its port in raw mode, and use tcp://"
            )


class _Session:
    """One connection's state."""

    def __init__(self, descriptor: int) -> None:
        self.telnet = Telnet((_COM_PORT, BINARY, SUPPRESS_GO_AHEAD), self.send, self._hear)
        self.answers: dict[int, bytes] = {}
        """The server's latest answer to each command."""
        self.may_hold_data = False
        """Whether the server has been sent data since the last purge."""
        self.purges: list[float] = []
        """The times of the purges that the server has yet to confirm."""
        self._descriptor = descriptor

    @property
    def is_purge_overdue(self) -> bool:
        return bool(self.purges) and time.monotonic() - self.purges[0] > ANSWER_TIMEOUT

    def send(self, data: bytes) -> None:
        """All or nothing: after half a sequence the server would misread what follows."""
        with suppress(BlockingIOError):
            if os.write(self._descriptor, data) == len(data):
                return
        raise ProtocolError("the server has stopped accepting data")

    def command(self, command: int, value: bytes) -> None:
        self.send(subnegotiation(bytes([_COM_PORT, command]) + value))

    def purge(self) -> None:
        self.command(_PURGE, _TO_THE_INSTRUMENT)
        self.purges.append(time.monotonic())
        self.may_hold_data = False

    def decode(self, received: bytes) -> bytes:
        data = self.telnet.decode(received)
        if data is not received:  # There were Telnet sequences, which may have withdrawn an option.
            for verb, option in _NEEDED:
                if self.telnet.agreed.get((verb, option)) is False:
                    raise ProtocolError(f"the server refuses {'binary mode' if option == BINARY else 'RFC 2217'}")
        return data

    async def until(self, condition: Callable[[], bool]) -> bool:
        """Drops the data that comes meanwhile, since the port read it with other settings."""
        with anyio.move_on_after(ANSWER_TIMEOUT):
            while not condition():
                await anyio.wait_readable(self._descriptor)
                with suppress(BlockingIOError):
                    if not (received := os.read(self._descriptor, READ_SIZE)):
                        raise ConnectionResetError
                    self.decode(received)
        return condition()

    def _hear(self, body: bytes) -> None:
        if len(body) > 1 and body[0] == _COM_PORT:
            command = body[1] - _ANSWER
            self.answers[command] = body[2:]
            if command == _PURGE:
                del self.purges[:1]
