"""Raw TCP, as serial device servers offer it."""

import asyncio
import fcntl
import os
import socket
import struct
import sys
import termios
from dataclasses import dataclass

import anyio

from labgate.links.transport import READ_SIZE
from labgate.sdk.errors import LinkDown

CONNECT_TIMEOUT = 2.0
_OPTIONS = (
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
    # A pulled cable sends no FIN. These end the connection within seconds, even if we only listen.
    (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 1),
    (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 1),
    (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 2500),
)


@dataclass(frozen=True)
class TcpTransport:
    host: str
    port: int

    def __str__(self) -> str:
        return url("tcp", self.host, self.port)

    async def open(self) -> int:
        return await connect(self.host, self.port, str(self), "raw TCP")

    def close(self, descriptor: int) -> None:
        os.close(descriptor)

    def read(self, descriptor: int) -> bytes:
        return os.read(descriptor, READ_SIZE)

    def write(self, descriptor: int, data: bytes) -> int:
        return os.write(descriptor, data)

    def unsent(self, descriptor: int) -> int:
        return 0  # The serial port is the device server's, which does not say.

    def discard_output(self, descriptor: int) -> bool:
        return not undelivered(descriptor)


def url(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def undelivered(descriptor: int) -> int:
    """The bytes that the other end has not acknowledged."""
    return int.from_bytes(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)), sys.byteorder)


async def connect(host: str, port: int, name: str, mode: str) -> int:
    """A non-blocking socket. Raises LinkDown, with the link's name and the mode that its device server needs."""
    cause = "no answer"
    with anyio.move_on_after(CONNECT_TIMEOUT):
        try:
            addresses = await anyio.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise LinkDown(f"the host {host} is not known: check its name") from None
        for family, *_, address in addresses:
            try:
                with anyio.move_on_after(CONNECT_TIMEOUT / len(addresses)):  # A silent one must not use it all.
                    return await _connect_to(family, address)
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno else str(error)
    raise LinkDown(f"cannot connect to {name} ({cause}): check the device server's address, port and {mode} mode")


async def _connect_to(family: socket.AddressFamily, address: tuple[str, int]) -> int:
    with socket.socket(family, socket.SOCK_STREAM) as connection:
        connection.setblocking(False)
        await asyncio.get_running_loop().sock_connect(connection, address)
        set_options(connection)
        return connection.detach()


def set_options(connection: socket.socket) -> None:
    for option in _OPTIONS:
        connection.setsockopt(*option)
    # Closing resets the connection, where it would otherwise go on delivering an old command.
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
