"""A trial as a file that pytest runs."""

import json
import os
import re
from datetime import date
from pathlib import Path
from typing import Any

from labgate import __version__
from labgate.cli.output import destination
from labgate.config import InstrumentConfig
from labgate.config.drivers import ProfileDriver
from labgate.errors import UserError

_HEADING = '"""Saved by `labgate try`'


def check_destination(path: Path) -> None:
    if not re.fullmatch(r"[^.]+\.py", path.name):
        raise UserError(f"--save: pytest cannot run {path}; give it a name such as test_my_instrument.py")
    try:
        is_foreign = path.exists() and not (path.is_file() and path.read_bytes().startswith(_HEADING.encode()))
    except OSError as error:
        raise UserError(f"--save: cannot use {path}: {error.strerror}") from None
    if is_foreign:
        raise UserError(f"--save: {path} was not saved by labgate try, and is not replaced")


def save(path: Path, name: str, config: InstrumentConfig, keys: dict[str, Any], transcript: str) -> None:
    """The site's own link is left out, since the file may be sent to others."""
    driver, imports = _literal(name.strip().lower()), ""
    if isinstance(config.driver, ProfileDriver):
        relative = os.path.relpath(config.driver.path.resolve(), path.resolve().parent)
        driver, imports = f"Path(__file__).resolve().parent / {_literal(relative)}", "from pathlib import Path\n\n"
    entry = keys | ({"link": "modbus://127.0.0.1"} if config.is_modbus_tcp else {})
    arguments = ", ".join([driver, "TRANSCRIPT", *(f"{key}={_literal(value)}" for key, value in entry.items())])
    text = f'''\
{_HEADING} {__version__} on {date.today()}. pytest runs it with no instrument.

> was sent, and < was received. = is a value, ? is what came in place of one, and ! is an error.
"""

{imports}from labgate.testing import check_transcript

TRANSCRIPT = r"""
{transcript}
"""


def test_the_driver_sends_the_same_bytes_and_gives_the_same_values():
    check_transcript({arguments})
'''
    with destination(path, make_folders=True) as file:
        file.write(text.encode(errors="backslashreplace"))


def _literal(value: Any) -> str:
    """JSON is Python too where it holds only text, and has the usual quotes."""
    text = json.dumps(value)
    return text if "null" not in text and "\\" not in text else ascii(value)
