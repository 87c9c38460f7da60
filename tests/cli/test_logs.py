import logging
from contextlib import suppress
from pathlib import Path

from labgate.service.logs import Sparing


def test_a_full_log_is_passed_over_and_a_faulty_message_is_not(capsys):
    with suppress(OSError), Path("/dev/full").open("w") as full:  # Closing fails too.
        Sparing(full).emit(logging.makeLogRecord({"msg": "connected"}))
    assert capsys.readouterr().err == ""
    Sparing().emit(logging.makeLogRecord({"msg": "%d", "args": ("text",)}))
    assert "Logging error" in capsys.readouterr().err
