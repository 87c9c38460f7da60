"""Raw TCP, as serial device servers offer it."""

import asyncio
import fcntl
import os
import socket
import struct
import termios
from dataclasses import dataclass

import anyio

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
        return f"tcp://[{self.host}]:{self.port}" if ":" in self.host else f"tcp://{self.host}:{self.port}"

    async def open(self) -> int:
        cause = "no answer"
        with anyio.move_on_after(CONNECT_TIMEOUT):
            try:
                addresses = await anyio.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
            except (OSError, UnicodeError):
                raise LinkDown(f"the host {self.host} is not known: check its name") from None
            for family, *_, address in addresses:
                try:
                    with anyio.move_on_after(CONNECT_TIMEOUT / len(addresses)):  # A silent one must not use it all.
                        return await self._connect(family, address)
                except OSError as error:
                    cause = os.strerror(error.errno) if error.errno else str(error)
        raise LinkDown(f"cannot connect to {self} ({cause}): check the device server's address, port and raw TCP mode")

    def close(self, descriptor: int) -> None:
        os.close(descriptor)

    def unsent(self, descriptor: int) -> int:
        return 0  # The serial port is the device server's, which does not say.

    def discard_output(self, descriptor: int) -> bool:
        return fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)) == bytes(4)

    @staticmethod
    async def _connect(family: socket.AddressFamily, address: tuple[str, int]) -> int:
        with socket.socket(family, socket.SOCK_STREAM) as connection:
            connection.setblocking(False)
            await asyncio.get_running_loop().sock_connect(connection, address)
            for option in _OPTIONS:
                connection.setsockopt(*option)
            # Closing resets the connection, where it would otherwise go on delivering an old command.
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            return connection.detach()
