"""Reads an NC file as people save it, and gives the blocks that the control takes."""

import re
import unicodedata
from dataclasses import dataclass

from labgate.sdk import BadProgram, decode_text

MARK = "%"
MACHINE_MACROS = range(9000, 10000)

_TAPE_LEADER = " \t\n\x00\x11\x12\x13\x14\x1a"
_COMMENT = re.compile(r"\([^)]*\)?")
_NOT_PLAIN = re.compile(r"[^ -~]|;")
_HEADER = re.compile(r"O *([0-9]+) *(\(.*)?")
_PROGRAM_NUMBER = re.compile(r"(?<![A-Z])O *[0-9]|^:")
_PRINTED_TEXT = re.compile(r"DPRNT *\[.*\]")
_WRITE_COMMAND = re.compile(r"[? ]*E(?!ND)")


@dataclass(frozen=True)
class Program:
    name: str
    """The O-number with five digits, as the control reports it."""
    body: bytes
    """What goes between the two `%` lines."""


def read_program(blob: bytes) -> Program:
    lines = [(number, line.strip().rstrip("; \t")) for number, line in enumerate(_lines(blob), 1)]
    blocks = [(number, _block(line, number)) for number, line in _between_marks([each for each in lines if each[1]])]
    if not blocks:
        raise BadProgram("the file holds no program")
    name, header = _header(*blocks[0])
    if len(blocks) == 1:
        raise BadProgram(f"{name} has no blocks")
    for number, block in blocks[1:]:
        _require_harmless(block, number)
    return Program(name, "".join(f"{line}\r\n" for line in (header, *(block for _, block in blocks[1:]))).encode())


def _lines(blob: bytes) -> list[str]:
    text = decode_text(blob).rstrip(_TAPE_LEADER)
    start = text.lstrip(_TAPE_LEADER)
    return [""] * text.count("\n", 0, len(text) - len(start)) + start.split("\n")


def _between_marks(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """A file may leave out both marks. With the first alone, it has probably been cut short."""
    if not lines or lines[0][1] != MARK:
        return lines
    if not any(line == MARK for _, line in lines[1:]):
        raise BadProgram("the closing % is missing, so the file may be cut short", lines[-1][0])
    return lines[1:-1] if lines[-1][1] == MARK else lines[1:]


def _block(line: str, number: int) -> str:
    if MARK in line:
        raise BadProgram("a % would end the transfer here: it may only stand alone, on the first and last line", number)
    if _NOT_PLAIN.search(line):
        line = _COMMENT.sub(lambda comment: _NOT_PLAIN.sub(_stand_in, comment[0]), re.sub("[\t\xa0]", " ", line))
    if odd := _NOT_PLAIN.search(line):
        if odd[0] == ";":
            raise BadProgram("a ; ends the block, so the rest would be run: put comments in parentheses", number)
        raise BadProgram(f"the control does not take the character {odd[0]!a}", number)
    return line.upper()


def _stand_in(character: re.Match[str]) -> str:
    """For a comment: the letter without its accent, where there is one."""
    if unicodedata.category(character[0]) == "Cc":
        return character[0]  # A sign of damage, which is refused.
    base = unicodedata.normalize("NFD", character[0])[0]
    return base if base.isascii() and base.isalpha() else "," if base == ";" else "?"


def _header(number: int, block: str) -> tuple[str, str]:
    """Parameter, setting and offset files have the same marks, and only the O-number tells a program from them."""
    match = _HEADER.fullmatch(block)
    if match is None or _COMMENT.sub("", match[2] or "").strip(" )"):
        raise BadProgram(f"a program must begin with its O-number, such as O00110 (NAME), not {block[:40]!r}", number)
    if len(match[1]) > 5:
        raise BadProgram("an O-number has five digits at most", number)
    name = f"O{int(match[1]):05}"
    if int(match[1]) in MACHINE_MACROS:
        raise BadProgram(f"{name} is in O09000 to O09999, which hold the machine's own macros", number)
    return name, f"{name} {match[2]}" if match[2] else name


def _require_harmless(block: str, number: int) -> None:
    if _PROGRAM_NUMBER.search(_PRINTED_TEXT.sub("", _COMMENT.sub("", block))):
        raise BadProgram("a second O-number would replace another program: upload one program to a file", number)
    if _WRITE_COMMAND.match(block):
        raise BadProgram(
            "a control that is not receiving would take a line that begins with E as a command to write a variable: "
            "put an N-number first",
            number,
        )
