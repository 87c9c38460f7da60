"""Text files as people really save them."""

import codecs
import io
import re
from collections.abc import Iterator


def decode_text(data: bytes) -> str:
    """Reads UTF-8 and UTF-16, with or without a byte order mark, and else Windows-1252. Lines end in LF."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif len(data) > 1 and data[:2].count(0) == 1:  # The first character is ASCII, in two bytes.
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    else:
        text = _decode_narrow(data.removeprefix(codecs.BOM_UTF8))
    # Ctrl-Z is the end-of-file mark of old DOS programs, and XMODEM's padding. Files that were joined keep their marks.
    return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").replace("\n\ufeff", "\n")


def statements(data: bytes, comment: str) -> Iterator[tuple[int, str]]:
    """The number and the trimmed text of each line that holds more than a comment, which that one character starts."""
    return ((line, text) for line, _, text in indented_statements(data, comment))


def indented_statements(data: bytes, comment: str) -> Iterator[tuple[int, int, str]]:
    """Like `statements`, with the width of each line's indent between its number and its text."""
    text, mark = decode_text(data), re.escape(comment)
    line, counted = 1, 0
    for match in re.finditer(rf"^[^\S\n]*+([^{mark}\s][^{mark}\n]*+)", text, re.MULTILINE):
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        yield line, match.start(1) - match.start(), match[1].rstrip()


def _decode_narrow(data: bytes) -> str:
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        if b"\n" not in data[:-1] or data.decode("utf-8", "ignore").isascii():
            return data.decode("cp1252", "replace")
    # Two editors have written to it. One line from the second must not garble the names that the first wrote.
    return "".join(map(_decode_narrow, io.BytesIO(data)))
