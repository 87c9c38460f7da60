"""Takes what is said of a patient out of a message, whose records may be cut into frames at any byte."""

import re

_PIECES = re.compile(rb"[^\r\n]*[\r\n]|[^\r\n]+")
_START = re.compile(rb"([HPORCMSQL])(?:([^\w\s])[0-9]{0,4}|$)", re.IGNORECASE)
_NOTES, _PUBLIC = b"CMS", b"HORL"
_MASK = bytes(each if each in b"\x02\x03\x04\x05\x06\x15\x17\r\n" else ord("*") for each in range(256))


def masked(data: bytes) -> bytes:
    """For bytes that no checksum vouches for. One wrong bit makes an R of a P, so none of their text is shown."""
    return data.translate(_MASK)


class Blanker:
    """Only what is known to be of no patient passes. Other records keep their kind, number and field separators."""

    def __init__(self) -> None:
        self._start, self._length = b"", 0
        self._separator = b"|"
        self._is_under_patient = True

    def __call__(self, text: bytes) -> bytes:
        return b"".join(map(self._blanked, _PIECES.findall(text)))

    def end_record(self) -> None:
        kind = self._kind()[0]
        if self._start and not (kind and kind in _NOTES):  # A note belongs to the record before it.
            self._is_under_patient = not (kind and kind in _PUBLIC)
        self._start, self._length = b"", 0

    def _blanked(self, piece: bytes) -> bytes:
        text = piece.rstrip(b"\r\n")
        before, self._start, self._length = self._length, (self._start + text)[:6], self._length + len(text)
        kind, lead = self._kind()
        if kind == b"H":
            self._separator = self._start[1:2] or self._separator
        if not (kind and kind in _PUBLIC + _NOTES * (not self._is_under_patient)):
            kept = max(0, lead - before)
            piece = text[:kept] + self._separator * text[kept:].count(self._separator) + piece[len(text) :]
        if piece.endswith((b"\r", b"\n")):
            self.end_record()
        return piece

    def _kind(self) -> tuple[bytes, int]:
        """The record's kind, and the length of its start up to the end of its number."""
        match = _START.match(self._start)
        if match is None or (match[1].upper() != b"H" and match[2] not in (None, self._separator)):
            return b"", 0
        return match[1].upper(), match.end()
