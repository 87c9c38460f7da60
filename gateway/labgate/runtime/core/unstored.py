"""The last resort for a record that the store has not taken: the log."""

import base64
import json
import logging

from labgate.store.codec import plain

log = logging.getLogger(__name__)

PIECE = 40_000
"""The journal breaks a line at 48 kB."""


class Unstored:
    def __init__(self) -> None:
        self.count = 0

    def log(self, what: str, record: object) -> None:
        """Whole, as JSON."""
        self.count += 1
        text = json.dumps(record, default=_plain)
        pieces = [text[at : at + PIECE] for at in range(0, len(text), PIECE)]
        for number, piece in enumerate(pieces, 1):
            part = f", part {number} of {len(pieces)}" * (len(pieces) > 1)
            log.error("NOT STORED (%s%s): %s", what, part, piece, extra={"is_whole": True})


def _plain(value: object) -> object:
    if not isinstance(value, bytes):
        try:
            return plain(value)
        except (TypeError, ValueError):  # A driver may have reported anything.
            return repr(value)
    try:
        return {"text": value.decode()}
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(value).decode()}
