"""Why bytes are not understood: an echo, parity left in bit 7, or another dialect."""

import re
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from labgate.links import Direction
from labgate.runtime.core.clock import Clock
from labgate.sdk import Driver

ENOUGH = 1024
"""Only this many of the latest bytes are looked at."""
ECHO = "what is sent comes back: turn off the echo in the adapter, device server or instrument, or remove a loopback"

Decoder = Callable[[bytes], int]
"""Counts the weights that one driver finds in these bytes."""

_SEVEN_BITS = bytes(range(128)) * 2
_NUMBER = rb"[0-9]{1,12}(?:[.,][0-9]{0,12})?(?:\[[0-9]\])?"


def _line(*shapes: bytes) -> re.Pattern[bytes]:
    return re.compile(rb"(?<![^\r\n])(?:%b)(?=[\r\n])" % b"|".join(shapes))


# What each dialect sends and no other does. Only bare weights can fit several, so the loosest of those comes last.
_SHAPES = {
    "mt-sics": _line(rb"(?:S|TI?|TA) [SDA] +-?%b +[!-~]+" % _NUMBER, rb"S [+-]", rb'I[1-4] (?:A ".*"|I)'),
    "and-standard": _line(rb"(?:ST|US|QT|OL),[-+A-Z][ -~]{8,24}", rb"EC,E[0-9]{2}"),
    "toledo-continuous": re.compile(rb"\x02[ -\x7f]{3}[ 0-9]{5}[0-9](?:[ 0-9]{6})?\r"),
    "new-era-pump": re.compile(rb"\x02[0-9]{2}(?:[IWSPTUX]|A\?[RSTEO])[ -~]{0,30}\x03"),
    "haas-serial": re.compile(rb"\x02[A-Z][ -~]{3,80}\x17|>(?:SERIAL NUMBER|PROGRAM|STATUS), "),
    "huber-pb": _line(rb"\{S[0-9A-F]{6}"),
    "julabo": _line(rb"0[0-4] (?:MANUAL|REMOTE) (?:START|STOP)", rb"JULABO[ -~]*"),
    "ika-namur": _line(rb"-?[0-9]{1,4}\.[0-9]{1,2} [1-9]0? ?"),
    "spectramax": re.compile(rb"(?<![A-Z])(?:OK|FAIL\t[0-9]{3})[\r\n]*>"),
    "sartorius-sbi": _line(
        rb"(?!S[IU]? |SUI)(?:[A-Z][ -~]{5})?(?=[ -~]{14}[\r\n])[-+ ] *%b {0,2}[A-Za-z%% ]{3}" % _NUMBER,
        rb"Stat +[!-~][ -~]*",
        rb"SerNo\. +[!-~]+ *",
    ),
    "radwag": _line(
        rb"(?:S  |SI |SU |SUI) ?[ ?^v] [ -](?=[ -~]{9} ) *%b [ -~]{3}" % _NUMBER,
        rb"(?=[ -~]{16}(?:[ -~]{2})?[\r\n])[ ?^v] [ -] *%b [!-~][ -~]{2}" % _NUMBER,
        rb'NB A ".*"',
    ),
    "ohaus": _line(
        rb"[- ] *-?%b +(?:[mk]?g|ct|lb|ozt?|dwt|PCS|pcs|%%)[ ?]*(?:(?:[GNT]|NET|B/G|[0-9:]{8}) *)?" % _NUMBER
    ),
}


@dataclass(frozen=True)
class Finding:
    text: bytes
    """What came, without the echo and the parity bits."""
    echo: bool
    framing: str | None
    """The instrument's, if bit 7 gives it away."""
    dialects: tuple[str, ...]
    """The drivers that fit best, with the likeliest first."""


def examine(sent: Sequence[bytes], received: bytes, decoders: Mapping[str, Decoder] | None = None) -> Finding:
    text, commands = received[-ENOUGH:], set(sent)
    returned = [each for each in commands if each in text]
    echo = 2 * len(returned) > len(commands)  # One alone may be an acknowledgement, as after a Modbus write.
    for command in sorted(returned, key=len, reverse=True) if echo else ():
        text = text.replace(command, b"")
    if framing := _framing(text):
        text = text.translate(_SEVEN_BITS)
    return Finding(text, echo, framing, _dialects(text, decoders or {}))


def diagnose(sent: Sequence[bytes], received: bytes, driver: Driver) -> str:
    """The causes in words, or nothing. It goes by shapes alone, so that no other instrument's plugin is run."""
    finding = examine(sent, received)
    causes = []
    # On a bus that others answer on, the echo is not why this instrument does not.
    if finding.echo and not (finding.text and driver.addresses):
        causes.append(ECHO)
    if finding.framing:
        causes.append(parity_cause(finding.framing))
    if finding.dialects and driver.name not in finding.dialects:
        causes.append(dialect_cause(finding.dialects, driver.name))
    return "; ".join(causes)


def parity_cause(framing: str) -> str:
    bit = "a stop bit" if framing == "7N2" else "parity"
    return f"bit 7 holds {bit}: the instrument uses {framing}, so set that in `line`, or in the device server"


def dialect_cause(dialects: Sequence[str], configured: str) -> str:
    return f"this looks like {' or '.join(dialects)}, not {configured}: change the driver, or the instrument's protocol"


def quoted(data: bytes) -> str:
    return ascii(data[-80:].decode("latin-1"))


def is_text(data: bytes) -> bool:
    """Bytes that are read at a wrong baud rate are not."""
    readable = len(re.findall(rb"[ -~\r\n\t\x02\x03\x17]", data))
    return len(data) >= 6 and readable >= 0.9 * len(data) and re.search(rb"[0-9A-Z].*[\r\n\x03]", data) is not None


def _framing(data: bytes) -> str | None:
    sound = data[1:]  # The first byte may have been caught halfway.
    if sum(byte >> 7 for byte in sound) < 2 or not is_text(data.translate(_SEVEN_BITS)):
        return None
    if min(sound) >= 0x80:
        return "7N2"
    parities = {byte.bit_count() % 2 for byte in sound}
    return None if len(parities) > 1 else ("7E1", "7O1")[parities.pop()]


def _dialects(text: bytes, decoders: Mapping[str, Decoder]) -> tuple[str, ...]:
    frames = text.translate(None, b"\x11\x13")
    counts = Counter({name: len(shape.findall(frames)) for name, shape in _SHAPES.items()})
    counts |= Counter({name: count(text) for name, count in decoders.items()})
    best = max(counts.values(), default=0)
    return tuple(name for name, count in counts.items() if count == best)


class RecentTraffic:
    """The last bytes on a port, in both directions."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self.last_sent_at = clock, 0.0
        self.pieces: deque[tuple[float, Direction, bytes]] = deque(maxlen=128)

    def observe(self, direction: Direction, data: bytes) -> None:
        now = self._clock.now()
        self.pieces.append((now, direction, data[-ENOUGH:]))
        if direction is Direction.SENT:
            self.last_sent_at = now

    def since(self, start: float) -> tuple[list[bytes], bytes]:
        """The commands that were sent, and the bytes that were received."""
        pieces = [(direction, data) for at, direction, data in self.pieces if at > start]
        sent = [data for direction, data in pieces if direction is Direction.SENT]
        return sent, b"".join(data for direction, data in pieces if direction is Direction.RECEIVED)
