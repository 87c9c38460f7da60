"""Runs the tests that `labgate try --save` writes."""

from pathlib import Path
from typing import Any

import anyio

from labgate.config.loading import load_entry
from labgate.sdk import Driver
from labgate.trial.replay import check_steps
from labgate.trial.transcripts import read_steps


def check_transcript(driver: Driver | str | Path, transcript: str, **entry: Any) -> None:
    """Raises AssertionError unless the driver sends what `labgate try` has printed, and gives the same values.

    `driver` may be a name, or a profile's path. `entry` takes keys of the mapping. No link is opened.
    """
    config = load_entry(str(driver.absolute()) if isinstance(driver, Path) else driver, {"link": "/dev/null"} | entry)
    anyio.run(check_steps, config, read_steps(transcript))
