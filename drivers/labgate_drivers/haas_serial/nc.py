"""Reads an NC file as people save it, and gives the blocks that the control takes."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from labgate.sdk import BadProgram, decode_text

MARK = "%"
MACHINE_MACROS = range(9000, 10000)
MAX_EMPTY_BLOCKS = 1_000_000
"""Each costs memory to check. They are counted roughly, in pairs."""

_TAPE_LEADER = " \t\n\x00\x11\x12\x13\x14\x1a"
_SHORTEST_COMMENT = re.compile(r"\([^)]*\)?")
_COMMENT = re.compile(rf"\((?:[^()]|\((?:[^()]|\([^()]*+\))*+\))*+\)|{_SHORTEST_COMMENT.pattern}")
"""As its writer means it, with up to two more pairs of parentheses inside."""
_ENGRAVING = re.compile(r"G *0*47(?![0-9])", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"[^ -~]|;")
_HEADER = re.compile(r"O *([0-9]+) *(\(.*)?")
_PROGRAM_NUMBER = re.compile(r"(?<![A-Z])O *[0-9]|^:")
_PRINTED_TEXT = re.compile(r"DPRNT *\[.*\]")
_WRITE_COMMAND = re.compile(r"[? ]*E(?!ND)")

Lines = list[tuple[int, str]]
"""Each with its number in the file."""


@dataclass(frozen=True)
class Program:
    name: str
    """The O-number with five digits, as the control reports it."""
    body: bytes
    """What goes between the two `%` lines."""


def read_program(blob: bytes) -> Program:
    lines = _between_marks(list(_with_empty_blocks(_single_spaced(_lines(blob)))))
    start = next((at for at, (_, line) in enumerate(lines) if _code(line)), None)
    if start is None:
        raise BadProgram("the file holds no program")
    name, header = _header(lines[start][0], _block(*lines[start]))
    if not any(line for _, line in lines[start + 1 :]):
        raise BadProgram(f"{name} has no blocks")
    blocks = [header]
    # The control wants the O-number first, so comments from above it go below it.
    for number, line in (*(each for each in lines[:start] if each[1]), *lines[start + 1 :]):
        blocks.append(line and _block(number, line))
        if line:
            _require_harmless(blocks[-1], number)
    return Program(name, "\r\n".join([*blocks, ""]).encode())


def _lines(blob: bytes) -> Lines:
    """The numbered lines, from the first that is not blank."""
    line_end = re.search(rb"(\n\r\r|\r\r\n)|[\r\n]", blob)  # The first of these is a control's own.
    text = decode_text(blob.replace(line_end[1], b"\n") if line_end and line_end[1] else blob)
    if text.count("\n\n") + text.count(";;") > MAX_EMPTY_BLOCKS:
        raise BadProgram(f"the file has more than {MAX_EMPTY_BLOCKS:,} empty blocks")
    start, end = len(text) - len(text.lstrip(_TAPE_LEADER)), len(text.rstrip(_TAPE_LEADER))
    lines = text[start:end].split("\n") + [""] * (text.count("\n", end) - 1) * (start < end)
    return list(enumerate(map(str.strip, lines), text.count("\n", 0, start) + 1))


def _single_spaced(lines: Lines) -> Lines:
    """Blank lines after every line, the opening mark included, come from converted line ends and are no blocks."""
    if lines[0][1].rstrip("; \t") != MARK:
        return lines
    step = next((at for at, (_, line) in enumerate(lines) if at and line), 1)
    return lines if any(line for at, (_, line) in enumerate(lines) if at % step) else lines[::step]


def _with_empty_blocks(lines: Lines) -> Iterator[tuple[int, str]]:
    """Each `;` at a line's end closes a block. Macros rely on empty ones to hold the look-ahead back."""
    for number, line in lines:
        block = line.rstrip("; \t\xa0")
        yield number, block
        yield from [(number, "")] * (line.count(";", len(block)) - 1)


def _between_marks(lines: Lines) -> Lines:
    """A file may leave out either mark, or both. But with the first alone, it has probably been cut short."""
    first = next((at for at, (_, line) in enumerate(lines) if _code(line)), None)
    if first is None:
        return []
    last = next(at for at in reversed(range(len(lines))) if lines[at][1])
    end = last if lines[last][1] == MARK else len(lines)
    if lines[first][1] != MARK:
        return lines[:end]
    if not any(line == MARK for _, line in lines[first + 1 :]):
        raise BadProgram("the closing % is missing, so the file may be cut short", lines[last][0])
    return lines[:first] + lines[first + 1 : end]


def _code(line: str) -> str:
    return _COMMENT.sub("", line).strip() if "(" in line else line


def _block(number: int, line: str) -> str:
    if MARK in line:
        raise BadProgram("a % would end the transfer here: it may only stand alone, on the first and last line", number)
    if "47" in line and _ENGRAVING.search(_code(line)):
        return _engraving(number, line)
    if _NOT_PLAIN.search(line):
        line = _COMMENT.sub(lambda comment: _NOT_PLAIN.sub(_stand_in, comment[0]), _spaced(line))
    _require_plain(line, number)
    return line.upper()


def _engraving(number: int, line: str) -> str:
    """G47 cuts its comment into the part, so that must stay as it is."""
    if odd := _NOT_PLAIN.search("".join(_COMMENT.findall(line := _spaced(line)))):
        raise BadProgram(f"the character {odd[0]!a} cannot be sent in the text that G47 engraves", number)
    _require_plain(line, number)
    return re.sub(rf"({_COMMENT.pattern})|[a-z]", lambda each: each[1] or each[0].upper(), line)


def _spaced(line: str) -> str:
    return re.sub("[\t\xa0]", " ", line)


def _require_plain(line: str, number: int) -> None:
    if odd := _NOT_PLAIN.search(line):
        if odd[0] == ";":
            raise BadProgram("a ; ends the block, so the rest would be run: put comments in parentheses", number)
        raise BadProgram(f"the control does not take the character {odd[0]!a}", number)


def _stand_in(character: re.Match[str]) -> str:
    """For a comment: the letter without its accent, where there is one."""
    if unicodedata.category(character[0]) == "Cc":
        return character[0]  # A sign of damage, which is refused.
    base = unicodedata.normalize("NFD", character[0])[0]
    return base if base.isascii() and base.isalpha() else "," if base == ";" else "?"


def _header(number: int, block: str) -> tuple[str, str]:
    """Parameter, setting and offset files have the same marks, and only the O-number tells a program from them."""
    match = _HEADER.fullmatch(block)
    if match is None or _code(match[2] or "").strip(" )"):
        raise BadProgram(
            f"a program must begin with its O-number, alone or with a comment, "
            f"such as O00110 (NAME), not {block[:40]!r}",
            number,
        )
    _require_harmless(match[2] or "", number)
    if len(match[1]) > 5:
        raise BadProgram("an O-number has five digits at most", number)
    name = f"O{int(match[1]):05}"
    if int(match[1]) in MACHINE_MACROS:
        raise BadProgram(f"{name} is in O09000 to O09999, which hold the machine's own macros", number)
    return name, f"{name} {match[2]}" if match[2] else name


def _require_harmless(block: str, number: int) -> None:
    if _PROGRAM_NUMBER.search(_PRINTED_TEXT.sub("", _SHORTEST_COMMENT.sub("", block))):
        if not _PROGRAM_NUMBER.search(_code(block)):
            raise BadProgram(
                "the control may end this comment at its first ), and take what follows for an O-number: "
                "use no parentheses inside it",
                number,
            )
        raise BadProgram("a second O-number would replace another program: upload one program to a file", number)
    if _WRITE_COMMAND.match(block):
        raise BadProgram(
            "a control that is not receiving would take a line that begins with E as a command to write a variable: "
            "put an N-number first",
            number,
        )
