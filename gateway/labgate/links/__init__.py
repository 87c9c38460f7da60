"""Serial ports and TCP sockets, read by the event loop with no thread per port."""

from labgate.links.port import Direction, Observer, Port, PortHandle, Transport
from labgate.links.priority import Priority, PriorityLock
from labgate.links.serial import SerialTransport
from labgate.links.tcp import TcpTransport

__all__ = [
    "Direction",
    "Observer",
    "Port",
    "PortHandle",
    "Priority",
    "PriorityLock",
    "SerialTransport",
    "TcpTransport",
    "Transport",
]
