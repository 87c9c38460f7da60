"""Serial ports. pyserial opens and configures them; its blocking reads and writes are not used."""

import asyncio
import errno
import fcntl
import os
import sys
import termios
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

import serial

from labgate.links.readback import is_pseudo_terminal, line_of
from labgate.links.settings import LineRefused, in_words
from labgate.links.transport import READ_SIZE
from labgate.sdk import Line
from labgate.sdk.errors import LinkDown

_REMEDIES = {
    errno.ENOENT: "does not exist: check that the adapter is plugged in, and the path",
    errno.EACCES: "may not be opened: add this user to the port's group, usually dialout",
    errno.EBUSY: "is in use by another program",
    errno.EAGAIN: "is in use by another program",
}
_latest_thread: WeakValueDictionary[Path, threading.Thread] = WeakValueDictionary()


class SerialTransport:
    """A USB adapter can hang in open or close, so each is done on a thread that lasts only that long."""

    def __init__(self, path: Path, line: Line) -> None:
        self.path, self.line = path, line

    def __str__(self) -> str:
        return str(self.path)

    async def open(self) -> int:
        try:
            self.path.stat()
            return await self._open_on_thread()
        except OSError as error:
            cause = _REMEDIES.get(error.errno or 0, f"cannot be used as a serial port: {error}")
        except (termios.error, ValueError):
            raise LineRefused(f"{self} does not accept the settings {self.line}") from None
        raise LinkDown(f"{self} {cause}")

    def close(self, descriptor: int) -> None:
        self._in_turn(partial(os.close, descriptor))

    def read(self, descriptor: int) -> bytes:
        return os.read(descriptor, READ_SIZE)

    def write(self, descriptor: int, data: bytes) -> int:
        return os.write(descriptor, data)

    def unsent(self, descriptor: int) -> int:
        return int.from_bytes(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)), sys.byteorder)

    def discard_output(self, descriptor: int) -> bool:
        # A pseudo-terminal has no output queue, and flushing it would drop what the other end has yet to read.
        with suppress(OSError, termios.error):
            if not is_pseudo_terminal(descriptor):
                termios.tcflush(descriptor, termios.TCOFLUSH)
        return True

    def _in_turn(self, action: Callable[[], None]) -> None:
        """An open that overtook a close, or an open that was given up, would find the port locked by ourselves."""

        def act_after(earlier: threading.Thread | None) -> None:
            if earlier:
                earlier.join()
            action()

        thread = threading.Thread(target=act_after, args=(_latest_thread.get(self.path),), daemon=True)
        thread.start()
        _latest_thread[self.path] = thread

    async def _open_on_thread(self) -> int:
        opened: Future[int] = Future()
        self._in_turn(partial(self._open_for, opened))
        try:
            return await asyncio.wrap_future(opened)
        except asyncio.CancelledError:
            if not opened.cancel() and not opened.exception():
                self.close(opened.result())
            raise

    def _open_for(self, opened: Future[int]) -> None:
        try:
            descriptor = self._open()
        except Exception as error:
            with suppress(InvalidStateError):
                opened.set_exception(error)
            return
        try:
            opened.set_result(descriptor)
        except InvalidStateError:  # Nobody waits for it any more.
            os.close(descriptor)

    def _open(self) -> int:
        try:
            port = self._configure(self.line.framing)
        except termios.error:  # Some C libraries report a framing that was ignored, but not which part of it.
            port = self._configure("8N1")
            if not is_pseudo_terminal(port.fileno()):
                self._try_framing(port)
        with port:
            if not is_pseudo_terminal(port.fileno()):  # It has no parity or data bits, and passes every byte.
                self._verify(port.fileno())
            if self.line.framing[1] != "N":
                self._check_parity(port.fileno())
            # Noise that looked like XOFF may have stopped the output.
            termios.tcflow(port.fileno(), termios.TCOOFF)
            termios.tcflow(port.fileno(), termios.TCOON)
            return os.dup(port.fileno())

    def _configure(self, framing: str) -> serial.Serial:
        return serial.Serial(
            str(self.path),
            self.line.baud,
            bytesize=int(framing[0]),
            parity=framing[1],
            stopbits=int(framing[2]),
            xonxoff=self.line.flow == "xonxoff",
            rtscts=self.line.flow == "rtscts",
            exclusive=True,
        )

    def _try_framing(self, port: serial.Serial) -> None:
        """Leaves the port with as much of it as it takes."""
        bits, parity, stop = list(self.line.framing)
        for name, value in (("stopbits", int(stop)), ("bytesize", int(bits)), ("parity", parity)):
            with suppress(termios.error, OSError, ValueError):
                setattr(port, name, value)

    def _verify(self, descriptor: int) -> None:
        pairs = zip(in_words(self.line), in_words(line_of(descriptor, self.line.baud)), strict=True)
        if faults := [f"{actual} instead of {wanted}" for wanted, actual in pairs if actual != wanted]:
            raise LineRefused(
                f"{self} does not accept the settings {self.line}: it has {', '.join(faults)}; "
                "use another adapter, or settings that this one has, in the mapping's line and on the instrument"
            )

    @staticmethod
    def _check_parity(descriptor: int) -> None:
        """Makes a damaged character arrive as NUL, which no parser takes for a digit. pyserial lets it pass."""
        settings = termios.tcgetattr(descriptor)
        settings[0] = settings[0] & ~(termios.IGNPAR | termios.PARMRK) | termios.INPCK
        termios.tcsetattr(descriptor, termios.TCSANOW, settings)
