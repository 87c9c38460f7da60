"""Keeps the patients in an analyser's message off the screen and out of the trace."""

import re

from labgate.cli.commands.probing.harmless import SEVEN_BITS

_ASTM = re.compile(rb"H[|!][^\w\s]{3}|[\r\n]P\|[0-9]{0,4}\||\x02[0-7][A-Z]\|[0-9]")


class PatientScreen:
    """From the first sign of an ASTM message on, nothing passes: a record may be cut into frames at any byte."""

    def __init__(self) -> None:
        self._before, self._is_shut = b"\r", False

    def __call__(self, data: bytes) -> bytes:
        if self._is_shut:
            return b""
        seen = self._before + data.translate(SEVEN_BITS)
        if found := _ASTM.search(seen):
            self._is_shut = True
            return data[: found.end() - len(self._before)]
        self._before = seen[-8:]
        return data
