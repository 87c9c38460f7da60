"""A trial as text: what `labgate try` prints is also what a saved test holds."""

import re
from dataclasses import dataclass, field

from labgate.links import Direction
from labgate.sdk.errors import Mismatch
from labgate.service.tracing import escaped

VALUE, FAULT, ERROR = "=", "?", "!"
_TEXT = re.compile(rb"[ -~\r\n\t\x02-\x06\x11\x13\x15\x17\x1b]*")
_ESCAPED = re.compile(r"(?:[ -\[\]-~]|\\[\\rnt]|\\x[0-9a-fA-F]{2})+")
_HEX = re.compile(r"hex((?: [0-9a-fA-F]{2})+)")
_PAUSE = re.compile(r"\(([0-9]{1,4}(?:\.[0-9]+)?) s later\)")


@dataclass
class Piece:
    direction: Direction
    data: bytes
    pause: float = 0
    """The silence before it, if that was long enough to matter."""


@dataclass
class Step:
    """One call of the driver."""

    title: str
    pieces: list[Piece] = field(default_factory=list)
    outcome: list[str] = field(default_factory=list)
    """Lines that start with VALUE, with FAULT for what the instrument says in place of one, or with ERROR."""
    error: Exception | None = None

    @property
    def is_good(self) -> bool:
        return all(each.startswith(VALUE) for each in self.outcome)


def is_binary(data: bytes) -> bool:
    """One odd byte in a line of text, such as a degree sign, leaves it text."""
    odd = len(_TEXT.sub(b"", data))
    return 8 * odd > len(data) or (odd > 0 and b"\r" not in data and b"\n" not in data)


def written(step: Step, all_binary: bool) -> str:
    lines = []
    for piece in step.pieces:
        lines += [f"({piece.pause:g} s later)"] * bool(piece.pause)
        lines.append(f"{piece.direction} {_shown(piece.data, all_binary)}")
    lines += step.outcome
    if isinstance(step.error, Mismatch):
        lines += _pointing_at(step.error, all_binary)
    return "\n  ".join([step.title, *lines])


def one_line(text: str) -> str:
    """Safe on a terminal and between triple quotes, whatever came from the wire."""
    safe = "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)
    return safe.replace('"""', r'""\x22').rstrip()


def read_steps(text: str) -> list[Step]:
    """Raises ValueError, with the line."""
    steps: list[Step] = []
    pause = 0.0
    for number, line in enumerate(text.splitlines(), 1):
        content = line.strip()
        mark, _, rest = content.partition(" ")
        if not content or content.startswith("#"):
            continue
        if not line[0].isspace():
            steps.append(Step(content))
        elif steps and (silence := _PAUSE.fullmatch(content)):
            pause = float(silence[1])
        elif steps and mark in (VALUE, FAULT, ERROR):
            steps[-1].outcome.append(content)
        elif steps and mark in tuple(Direction) and _ESCAPED.fullmatch(rest):
            steps[-1].pieces.append(Piece(Direction(mark), _bytes_in(rest), pause))
            pause = 0
        else:
            raise ValueError(f"line {number} of the transcript is no exchange and no value: {content[:80]!r}")
    return steps


def _shown(data: bytes, all_binary: bool) -> str:
    if all_binary or is_binary(data):
        return f"hex {data.hex(' ')}"
    text = one_line(escaped(data))
    return rf"\x68{text[1:]}" if _HEX.fullmatch(text) else text


def _bytes_in(shown: str) -> bytes:
    if digits := _HEX.fullmatch(shown):
        return bytes.fromhex(digits[1])
    return shown.encode().decode("unicode_escape").encode("latin-1")


def _pointing_at(error: Mismatch, all_binary: bool) -> list[str]:
    data, at = error.line.encode("latin-1", "replace"), max(0, error.at)
    if all_binary or is_binary(data):
        line, column = data.hex(" "), 3 * min(at, len(data))
    else:
        line, column = one_line(escaped(data)), len(one_line(escaped(data[:at] + b"."))) - 1
    return [f"# expected  {one_line(error.expected)}", f"# received  {line}", f"#           {' ' * column}^"]
