"""What the probe tells of what it has heard."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from labgate.cli.commands.probing.search import Heard
from labgate.cli.text import yaml_scalar
from labgate.config import find_driver, installed_drivers
from labgate.config.drivers import reference_to
from labgate.links import Link
from labgate.runtime.supervision.diagnosis import ECHO, dialect_cause, is_text, parity_cause, quoted
from labgate.sdk import Driver, Line

_NOT_ALL_ARE_ASKED = (
    "many drivers have no query that is harmless to all instruments, so the probe cannot find theirs: "
    "if `labgate drivers` lists yours, use `labgate try DRIVER LINK`"
)


def entry(name: str | None, link: Link, heard: Heard, expected: Driver | None = None) -> str:
    driver = heard.finding.dialects[0]
    reference = reference_to(expected) if expected and expected.name == driver else driver
    lines = [f"driver: {yaml_scalar(reference)}", f"link: {yaml_scalar(link)}"]
    if link.kind.sets_line:
        line = _line(heard)
        lines.append(f"line: {{baud: {line.baud}, framing: {line.framing}}}")
    if driver == "toledo-continuous" and _has_checksums(heard.finding.text):
        lines.append("options: {checksum: true}")
    if driver == "and-standard" and _is_and_scale(heard.finding.text):
        lines.append("options: {zero_command: Z}")
    return "\n    ".join([f"instruments:\n  {yaml_scalar(name or driver)}:", *lines])


def remarks(heard: Heard, driver: str | None, line: Line | None, sets_line: bool) -> Iterator[str]:
    """`driver` and `line` are the configured ones, if any."""
    finding, found = heard.finding, _line(heard)
    best, *others = finding.dialects
    yield f"Found {best}, which {'sent' if heard.unasked else 'answered'} {quoted(finding.text)}."
    notes = _causes([heard], line)
    if others:
        notes.append(f"{' or '.join(others)} would fit too: check the instrument's label")
        notes.append(_NOT_ALL_ARE_ASKED)
    if driver and driver not in finding.dialects:
        notes.append(dialect_cause(finding.dialects, driver))
    if line and sets_line and (line.baud, line.framing) != (found.baud, found.framing):
        notes.append(f"the mapping has {line.baud} {line.framing}, and the entry below {found.baud} {found.framing}")
    if sets_line and _parity_is_unknown(heard):
        notes.append("listening cannot tell 8N1 from 8O1 or 8E1: check the parity in the instrument's menu")
    if best == "new-era-pump" and b"A?" in finding.text:
        notes.append("the pump reported an alarm, which it does only once")
    if best == "and-standard":
        notes.append(_zero_advice(finding.text))
    if best != driver and best not in installed_drivers():
        notes.append(f"the driver {best} is not installed")
    yield from (f"Note: {each}." for each in notes)


def failure(link: Link, heard: Sequence[Heard], has_asked: bool) -> str:
    texts = [each for each in heard if each.finding.text]
    if texts:
        best = max(texts, key=lambda each: (is_text(each.finding.text), len(each.finding.text)))
        rate = f" at {best.line.baud} baud" if link.kind.sets_line else ""
        advice = "it is no dialect that is known" if is_text(best.finding.text) else "the baud rate may be another"
        summary = (
            f"Bytes arrive from {link}{rate} but are not understood, such as {quoted(best.finding.text)}: {advice}."
        )
    else:
        summary = f"No instrument was heard on {link}: check its power and its menu, and try a null-modem cable."
    notes = _causes(heard, None)
    if texts and all(re.fullmatch(rb"[\x04\x05]+", each.finding.text) for each in texts):
        notes.append("an analyser that speaks ASTM begins like this, and waits for an answer: try astm-e1381")
    if has_asked:
        notes.append("only Modbus unit 1 and pump 0 were asked")
        notes.append(_NOT_ALL_ARE_ASKED)
    else:
        notes.append("nothing was sent; with --yes the probe also asks the instrument")
    notes.append("a balance that answers no query can be heard if you press its PRINT key while the probe listens")
    return "\n".join([summary, *(f"Note: {each}." for each in notes)])


def _causes(heard: Sequence[Heard], configured: Line | None) -> list[str]:
    framings = {each.finding.framing for each in heard} - {configured and configured.framing}
    echoes = any(each.finding.echo for each in heard)
    return [ECHO] * echoes + [parity_cause(each) for each in sorted(filter(None, framings))]


def _line(heard: Heard) -> Line:
    framing = heard.finding.framing or heard.line.framing
    if _parity_is_unknown(heard):
        with suppress(ValueError):  # The driver is not installed.
            factory = find_driver(heard.finding.dialects[0]).line.framing
            framing = factory if factory.startswith("8") else framing
    return Line(heard.line.baud, framing)


def _parity_is_unknown(heard: Heard) -> bool:
    """A port at 8N1 reads eight bits with any parity."""
    return heard.unasked and not heard.finding.framing


def _zero_advice(text: bytes) -> str:
    """Only zeroing would tell, and the probe changes nothing."""
    kind, first, second = ("platform or counting scale", "Z", "R") if _is_and_scale(text) else ("balance", "R", "Z")
    return f"this looks like a {kind}, so try `zero_command: {first}` in the options, and {second} if Zero fails"


def _is_and_scale(text: bytes) -> bool:
    """By its unit, a second header, or the lines of a counting scale's block."""
    return re.search(rb"[0-9][ ,]*(?:kg|lb)|(?:ST|US|OL),[GNT]|UW,", text) is not None


def _has_checksums(text: bytes) -> bool:
    # A checksum can be STX itself, so the byte after CR is one only if no frame starts there.
    frames = re.findall(rb"\x02[ -\x7f]{9,15}\r.(?![ -\x7f])", text, re.DOTALL)
    return any(sum(frame) % 128 == 0 for frame in frames)
