"""Serial ports and TCP sockets, read by the event loop with no thread per port."""

from labgate.links.port import Direction, Observer, Port, Tap, Transport
from labgate.links.serial import SerialTransport
from labgate.links.tcp import TcpTransport
from labgate.links.turns import Priority, Turns

__all__ = ["Direction", "Observer", "Port", "Priority", "SerialTransport", "Tap", "TcpTransport", "Transport", "Turns"]
