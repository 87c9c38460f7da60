"""Serial ports, here or on a device server, and TCP sockets, read by the event loop with no thread per port."""

from labgate.links.intake import Intake
from labgate.links.port import Direction, Observer, Port, PortHandle
from labgate.links.priority import Priority, PriorityLock
from labgate.links.rfc2217 import Rfc2217Transport
from labgate.links.schemes import SCHEMES, DeviceLink, FolderLink, Link, ListenLink, NetworkLink, transport_for
from labgate.links.serial import SerialTransport
from labgate.links.settings import LineRefused
from labgate.links.tcp import TcpTransport
from labgate.links.transport import Transport

__all__ = [
    "SCHEMES",
    "DeviceLink",
    "Direction",
    "FolderLink",
    "Intake",
    "LineRefused",
    "Link",
    "ListenLink",
    "NetworkLink",
    "Observer",
    "Port",
    "PortHandle",
    "Priority",
    "PriorityLock",
    "Rfc2217Transport",
    "SerialTransport",
    "TcpTransport",
    "Transport",
    "transport_for",
]
