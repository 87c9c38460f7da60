"""The service's log, on standard error."""

import logging
import os
import sys
from typing import Any

MAX_LOG_LINE = 1000
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


def printable(text: str) -> str:
    """Text from a client or an instrument must not start a line of its own, or steer the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


class OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        record.message = printable(record.message[: None if getattr(record, "is_whole", False) else MAX_LOG_LINE])
        return super().formatMessage(record)


class ForJournal(OneLine):
    """The journal takes each line for an entry, so each line of a traceback needs the priority."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITIES.get(record.levelno, 3)
        return "\n".join(f"<{priority}>{printable(line)}" for line in super().format(record).split("\n"))


class Sparing(logging.StreamHandler[Any]):
    def handleError(self, record: logging.LogRecord) -> None:
        """A log on a full disk has no room for Python's long report that it is full."""
        if not isinstance(sys.exception(), OSError):
            super().handleError(record)


def start_logging() -> None:
    handler = Sparing(sys.stderr)
    handler.setFormatter(
        ForJournal() if _goes_to_journal() else OneLine("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S")
    )
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # What it would log, a client caused and is told.


def _goes_to_journal() -> bool:
    """A desktop's terminal inherits the variable too, so it must name this very stream."""
    stream = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
