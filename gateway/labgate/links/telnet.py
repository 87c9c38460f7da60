"""As much of Telnet (RFC 854 and 855) as it takes to carry bytes unchanged. It does no input or output itself."""

import errno
import re
from collections.abc import Callable, Collection

IAC, DONT, DO, WONT, WILL, SB, SE = 255, 254, 253, 252, 251, 250, 240
BINARY, SUPPRESS_GO_AHEAD = 0, 3
MAX_SEQUENCE = 1024

_SEQUENCE = re.compile(
    rb"""\xff (?: (?P<verb>[\xfb-\xfe]) (?P<option>.)
                | \xfa (?P<body>(?:[^\xff]|\xff\xff)*) \xff (?P<end>[^\xff])
                | [^\xfa-\xfe] )""",
    re.DOTALL | re.VERBOSE,
)


class ProtocolError(OSError):
    def __init__(self, text: str) -> None:
        super().__init__(errno.EPROTO, text)


def escaped(data: bytes) -> bytes:
    return data.replace(b"\xff", b"\xff\xff")


def subnegotiation(body: bytes) -> bytes:
    return bytes([IAC, SB]) + escaped(body) + bytes([IAC, SE])


class Telnet:
    """The client's side of one connection."""

    def __init__(
        self, options: Collection[int], send: Callable[[bytes], None], on_subnegotiation: Callable[[bytes], None]
    ) -> None:
        """`options` are those that either side may use."""
        self.agreed: dict[tuple[int, int], bool] = {}
        """The server's last word on each request, such as `(WILL, BINARY)`, whether or not that has been made."""
        self._options, self._send, self._on_subnegotiation = options, send, on_subnegotiation
        self._said: set[tuple[int, int]] = set()
        self._unfinished = b""

    def say(self, verb: int, option: int) -> None:
        """Nothing is said twice, so no server can draw the negotiation into a loop."""
        if (verb, option) not in self._said:
            self._said.add((verb, option))
            self._send(bytes([IAC, verb, option]))

    def decode(self, received: bytes) -> bytes:
        """The data among these bytes. Acts on each sequence as it becomes whole."""
        if not self._unfinished and IAC not in received:
            return received
        received, data, position = self._unfinished + received, bytearray(), 0
        while sequence := _SEQUENCE.match(received, start := _next_iac(received, position)):
            data += received[position:start] + self._act_on(sequence)
            position = sequence.end()
        self._unfinished = received[start:]
        if len(self._unfinished) > MAX_SEQUENCE:
            raise ProtocolError("the server sent a Telnet sequence with no end")
        return bytes(data + received[position:start])

    def _act_on(self, sequence: re.Match[bytes]) -> bytes:
        if sequence["verb"]:
            self._negotiate(sequence["verb"][0], sequence["option"][0])
        elif sequence["end"]:
            if sequence["end"][0] != SE:
                raise ProtocolError("the server sent a broken Telnet sequence")
            self._on_subnegotiation(sequence["body"].replace(b"\xff\xff", b"\xff"))
        return b"\xff" if sequence[0] == b"\xff\xff" else b""

    def _negotiate(self, verb: int, option: int) -> None:
        yes, no = (WILL, WONT) if verb in (DO, DONT) else (DO, DONT)
        was_on, is_offered = self.agreed.get((yes, option)), verb in (DO, WILL)
        is_on = self.agreed[yes, option] = is_offered and option in self._options
        if was_on or is_offered:
            self.say(yes if is_on else no, option)


def _next_iac(received: bytes, position: int) -> int:
    found = received.find(IAC, position)
    return found if found >= 0 else len(received)
