"""Why an instrument gives no reading, from what was heard: an echo, parity in bit 7, another dialect, or nothing."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from labgate.config import InstrumentConfig
from labgate.runtime.supervision.traffic import ENOUGH
from labgate.sdk import Driver, Garbled, NoReply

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
    "astm-e1381": re.compile(rb"\x02[0-7](?:H\|[^\w\s]{3}|[PORCL]\|[0-9])"),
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
    # The echo is not the cause on a bus that others answer on, nor for a driver that expects it.
    if finding.echo and not (finding.text and (driver.addresses or driver.link.expects_echo)):
        causes.append(ECHO)
    if finding.framing:
        causes.append(parity_cause(finding.framing))
    if finding.dialects and driver.name not in finding.dialects:
        causes.append(dialect_cause(finding.dialects, driver.name))
    return "; ".join(causes)


@dataclass(frozen=True)
class Evidence:
    """What has happened on a link since its instrument should have given a reading."""

    sent: Sequence[bytes]
    received: bytes
    """On a bus, both hold the traffic of the other instruments too."""
    is_shared: bool
    has_answered: bool
    """Whether any of this instrument's questions got a reply."""
    unparsed: str
    """The last that its driver did not understand, in quotes."""
    failure: NoReply | Garbled | None


def explain(evidence: Evidence, config: InstrumentConfig) -> tuple[str, str]:
    """The reason for the health, and its kind, which stays the same while the bytes change."""
    failure, received, driver = evidence.failure, evidence.received, config.driver.name
    if isinstance(failure, NoReply) and failure.heard:
        return failure.heard, failure.heard.partition(":")[0].partition("'")[0]
    missing = f" ({failure})" if isinstance(failure, NoReply) else ""
    # A driver may pass over foreign bytes without a word, so a cause is looked for even if none were reported.
    if (cause := diagnose(evidence.sent, received, config.driver)) or evidence.unparsed:
        sample = _in_quotes(failure) if isinstance(failure, Garbled) else evidence.unparsed or quoted(received)
        cause = cause or _settings_to_check(evidence, config)
        return f"bytes arrive but are not understood, such as {sample}{missing}: {cause}", "garbled"
    if evidence.has_answered:
        sample = "" if evidence.is_shared or not received else f", as with {quoted(received)}"
        remedy = f"check that it is ready, and that it is a model and in a mode that {driver} supports"
        return f"it answers some questions{sample}, but gives no reading{missing}: {remedy}", "partial"
    if received and evidence.is_shared:
        remedy = "check `address`, and this instrument's power, wiring and interface settings"
        return f"{config.link} carries other traffic, but address {config.address} does not answer: {remedy}", "absent"
    if received:
        remedy = _settings_to_check(evidence, config)
        return f"bytes arrive, such as {quoted(received)}, but hold no reading{missing}: {remedy}", "ignored"
    setting = "its interface settings" if config.acquire.sends else "that it is set to send by itself"
    return f"no bytes from {config.link}: check the cable, the instrument's power, and {setting}", "silent"


def explain_miss(failure: NoReply | Garbled) -> str:
    """For one value, while the instrument gives others."""
    if isinstance(failure, Garbled):
        return f"its answer for this value is not understood: {_in_quotes(failure)}"
    return f"it gives no answer for this value: {failure.heard or failure}"


def _in_quotes(failure: Garbled) -> str:
    """A driver's message may hold text from the wire anywhere."""
    return ascii(str(failure)[:240])


def _settings_to_check(evidence: Evidence, config: InstrumentConfig) -> str:
    protocol = f"the protocol of {config.driver.name}"
    if config.is_modbus_tcp:
        return f"check that this port speaks Modbus TCP (for RTU, use tcp://), and that the unit has {protocol}"
    # A Modbus reply that is garbled has had a right CRC.
    is_sound = config.driver.link.bus == "modbus" and isinstance(evidence.failure, Garbled)
    has_noise = re.search(r"\\x(00|[89a-f])", evidence.unparsed)
    if is_sound or (is_text(evidence.received) and not (has_noise or evidence.is_shared)):
        return f"the link works, so check that the instrument's model, mode and output format fit {protocol}"
    if config.link.kind.sets_line:
        return f"check that the instrument is set to {config.serial_line} and to {protocol}"
    return f"check that the instrument is set to {protocol}, and that a device server has the same serial settings"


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
