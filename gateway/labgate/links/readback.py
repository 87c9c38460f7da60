"""The settings that a serial port really has. Linux reports success for those that a port's driver ignores."""

import fcntl
import os
import struct
import termios
from contextlib import suppress
from typing import Literal

from labgate.sdk import Line

_TCGETS2, _TERMIOS2 = 0x802C542A, struct.Struct("40xI")
"""Unlike tcgetattr, it gives any baud rate as a number: the last field."""
_CMSPAR = 0o10000000000
_DATA_BITS = {termios.CS5: 5, termios.CS6: 6, termios.CS7: 7, termios.CS8: 8}
_PARITIES = {0: "E", termios.PARODD: "O", _CMSPAR: "S", _CMSPAR | termios.PARODD: "M"}
_BAUD_TOLERANCE = 0.05
"""A port gives the nearest rate that its clock divides to. Beyond this, a character's last bit is missed."""
_PSEUDO_TERMINAL_MAJORS = (3, *range(136, 144))


def is_pseudo_terminal(descriptor: int) -> bool:
    """By its device number, since a container can give it any path."""
    return os.major(os.fstat(descriptor).st_rdev) in _PSEUDO_TERMINAL_MAJORS


def line_of(descriptor: int, wanted_baud: int) -> Line:
    """A rate that is as good as the wanted one is given as that."""
    inputs, _, control, *_ = termios.tcgetattr(descriptor)
    parity = _PARITIES[control & (_CMSPAR | termios.PARODD)] if control & termios.PARENB else "N"
    framing = f"{_DATA_BITS[control & termios.CSIZE]}{parity}{2 if control & termios.CSTOPB else 1}"
    return Line(_baud(descriptor, wanted_baud), framing, _flow(inputs, control))


def _baud(descriptor: int, wanted: int) -> int:
    with suppress(OSError):  # A few architectures have no such request, and their rate goes unchecked.
        [baud] = _TERMIOS2.unpack(fcntl.ioctl(descriptor, _TCGETS2, bytes(_TERMIOS2.size)))
        if abs(baud - wanted) > wanted * _BAUD_TOLERANCE:
            return int(baud)
    return wanted


def _flow(inputs: int, control: int) -> Literal["none", "xonxoff", "rtscts"]:
    if control & termios.CRTSCTS:
        return "rtscts"
    return "xonxoff" if inputs & termios.IXON else "none"
