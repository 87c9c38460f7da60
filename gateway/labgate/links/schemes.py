"""The kinds of link that a mapping can name. A new kind is a transport, and a row in `SCHEMES`."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PosixPath
from typing import Any

from labgate.links.folder import FolderTransport
from labgate.links.listen import ListeningTransport, listen_url
from labgate.links.rfc2217 import Rfc2217Transport
from labgate.links.serial import SerialTransport
from labgate.links.tcp import TcpTransport, url
from labgate.links.transport import Transport
from labgate.sdk import Line


@dataclass(frozen=True)
class LinkKind:
    transport: Callable[[Any, Line], Transport]
    """Makes one from a link of this kind and the line settings."""
    sets_line: bool = False
    """Whether labgate gives the port its line settings. Otherwise the far end has its own, or there are none."""
    is_remote: bool = True
    is_modbus_tcp: bool = False
    default_port: int | None = None


def _tcp(link: "NetworkLink", _: Line) -> Transport:
    return TcpTransport(link.host, link.port)


def _rfc2217(link: "NetworkLink", line: Line) -> Transport:
    return Rfc2217Transport(link.host, link.port, line)


SCHEMES = {
    "tcp": LinkKind(_tcp),
    "rfc2217": LinkKind(_rfc2217, sets_line=True),
    "modbus": LinkKind(_tcp, is_modbus_tcp=True, default_port=502),
}


class DeviceLink(PosixPath):
    """A serial port of this machine."""

    scheme = ""
    kind = LinkKind(SerialTransport, sets_line=True, is_remote=False)

    @property
    def identity(self) -> object:
        """Equal for two links that reach the same port, also by way of a symbolic link."""
        return os.path.realpath(self)


@dataclass(frozen=True)
class NetworkLink:
    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        return url(self.scheme, self.host, self.port)

    @property
    def kind(self) -> LinkKind:
        return SCHEMES[self.scheme]

    @property
    def identity(self) -> object:
        """Equal for two links that reach the same port, whatever their schemes."""
        return self.host, self.port


@dataclass(frozen=True)
class FolderLink:
    path: Path

    scheme = "folder"
    kind = LinkKind(lambda link, _: FolderTransport(link.path), is_remote=False)

    def __str__(self) -> str:
        return f"folder://{self.path}"

    @property
    def identity(self) -> object:
        """Several instruments may take their files from one folder."""
        return id(self)


@dataclass(frozen=True)
class ListenLink:
    """`host` and `port` are this PC's, and `peer` is the one address that may connect."""

    host: str
    port: int
    peer: str

    scheme = "listen"
    kind = LinkKind(lambda link, _: ListeningTransport(link.host, link.port, link.peer), is_remote=False)

    def __str__(self) -> str:
        return listen_url(self.host, self.port, self.peer)

    @property
    def identity(self) -> object:
        return self.scheme, self.port


Link = DeviceLink | NetworkLink | FolderLink | ListenLink


def transport_for(link: Link, line: Line) -> Transport:
    return link.kind.transport(link, line)
