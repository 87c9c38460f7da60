"""A TCP port of this PC, to which one stated peer connects."""

import errno
import ipaddress
import os
import select
import socket

from labgate.links.tcp import set_options, undelivered, url
from labgate.links.transport import READ_SIZE, Called, Stranger
from labgate.sdk.errors import HungUp, LinkDown

_REMEDIES = {
    errno.EADDRINUSE: "another program has that port, perhaps a running labgate",
    errno.EADDRNOTAVAIL: "give an address of this PC, or 0.0.0.0 for all; the instrument's goes after peer=",
    errno.EACCES: "choose a port above 1023",
}


class ListeningTransport:
    """It is open while it listens, since many peers connect only when they have something to say.

    Each opening carries at most one connection, so that no half line and no late answer gets into the next. The
    listening socket outlasts the openings, and the descriptor is that of an epoll which watches both.
    """

    def __init__(self, host: str, port: int, peer: str) -> None:
        self._host, self._port, self._peer = host, port, peer
        self._listener: socket.socket | None = None
        self._connection: socket.socket | None = None
        self._successor: socket.socket | None = None

    def __str__(self) -> str:
        return listen_url(self._host, self._port, self._peer)

    @property
    def has_peer(self) -> bool:
        return self._connection is not None

    async def open(self) -> int:
        self._listener = self._listener or self._listen()
        self._watched = select.epoll()
        self._connection, self._successor = self._successor, None
        for each in filter(None, (self._listener, self._connection)):
            self._watched.register(each, select.EPOLLIN)
        return self._watched.fileno()

    def close(self, descriptor: int) -> None:
        self._watched.close()
        if self._connection:
            self._connection.close()
        self._connection = None

    def stop_listening(self) -> None:
        for each in filter(None, (self._listener, self._successor)):
            each.close()
        self._listener = self._successor = None

    def read(self, descriptor: int) -> bytes:
        """All bytes of the current connection are read before a new one is accepted."""
        if self._connection:
            try:
                if data := self._connection.recv(READ_SIZE):
                    return data
                raise HungUp(f"{self._peer} has closed its connection to {self}")
            except BlockingIOError:
                pass
        caller = self._accept()
        if self._connection:
            self._successor = caller
            raise OSError(0, "a new connection from the peer has replaced the old one")
        self._connection = caller
        self._watched.register(caller, select.EPOLLIN)
        raise Called

    def write(self, descriptor: int, data: bytes) -> int:
        if self._connection is None:
            remedy = f"set the instrument or its device server to connect to port {self._port} of this PC"
            raise LinkDown(f"{self._peer} has not connected: {remedy}")
        return self._connection.send(data)

    def unsent(self, descriptor: int) -> int:
        return 0

    def discard_output(self, descriptor: int) -> bool:
        return not (self._connection and undelivered(self._connection.fileno()))

    def _listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        try:
            listener = socket.create_server((self._host, self._port), family=family)
        except OSError as error:
            number = error.errno or 0
            remedy = _REMEDIES.get(number, "check the link")
            raise LinkDown(f"cannot listen on {self} ({os.strerror(number)}): {remedy}") from None
        listener.setblocking(False)
        return listener

    def _accept(self) -> socket.socket:
        assert self._listener
        try:
            caller, (address, *_) = self._listener.accept()
        except ConnectionAbortedError:
            raise BlockingIOError from None
        set_options(caller)
        if ipaddress.ip_address(address.partition("%")[0]) != ipaddress.ip_address(self._peer):
            caller.close()
            raise Stranger(address)
        caller.setblocking(False)
        return caller


def listen_url(host: str, port: int, peer: str) -> str:
    return f"{url('listen', host, port)}?peer={peer}"
