"""What a port needs of each kind of link."""

import select
from typing import Protocol, runtime_checkable

READ_SIZE = 4096


class Transport(Protocol):
    """One kind of port, which is open once at a time. Its text names the port to users.

    The event loop watches the descriptor, and only the transport reads and writes it. Both raise BlockingIOError if
    they can do nothing now, and another OSError if the link is lost.
    """

    async def open(self) -> int:
        """A non-blocking descriptor. Raises LinkDown with the cause and what to do about it."""

    def close(self, descriptor: int) -> None: ...

    def read(self, descriptor: int) -> bytes:
        """The instrument's next bytes, or none if the other end is gone."""

    def write(self, descriptor: int, data: bytes) -> int:
        """How many of the bytes were taken."""

    def unsent(self, descriptor: int) -> int:
        """The bytes that a serial port has taken and not yet sent."""

    def discard_output(self, descriptor: int) -> bool:
        """Drops what has been written but not yet delivered. False if only closing can do that."""


@runtime_checkable
class Listening(Protocol):
    """A transport whose peer connects to it. Its `read` also raises a Call, or HungUp."""

    @property
    def has_peer(self) -> bool: ...

    def stop_listening(self) -> None:
        """Closing does not, since the peer may connect again at once."""


class Call(Exception):
    """Someone has connected."""


class Called(Call):
    """It is the peer."""


class Stranger(Call):
    """It is another, and was refused. The text is its address."""


def is_ready(descriptor: int, event: int) -> bool:
    """Whether a read (POLLIN) or a write (POLLOUT) would go ahead now."""
    poll = select.poll()
    poll.register(descriptor, event)
    return bool(poll.poll(0))
