"""The service's log, on standard error."""

import logging
import os
import sys
from typing import Any

MAX_LOG_LINE = 1000
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


class OneLine(logging.Formatter):
    """Text from a client or an instrument cannot start a line of its own, or steer the terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        text = record.message[:MAX_LOG_LINE]
        record.message = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
        record.priority = _PRIORITIES.get(record.levelno, 3)
        return super().formatMessage(record)


def start_logging() -> None:
    handler: logging.StreamHandler[Any] = logging.StreamHandler(sys.stderr)
    prefix = "<%(priority)d>" if _goes_to_journal() else "%(asctime)s "
    handler.setFormatter(OneLine(prefix + "%(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # What it would log, a client caused and is told.


def _goes_to_journal() -> bool:
    """A desktop's terminal inherits the variable too, so it must name this very stream."""
    stream = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
