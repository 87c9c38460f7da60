"""A new profile: the commented one, or a copy of an installed one."""

import re
from contextlib import suppress
from io import StringIO
from pathlib import Path

from ruamel.yaml import YAML

from labgate.cli.commands.scaffold.plugin import check_name, filled
from labgate.config.drivers import BrokenDriver, find_driver, installed_drivers, profile_path
from labgate.errors import UserError
from labgate.profiles import schema
from labgate.sdk.text import decode_text
from labgate.yamlfile.documents import read_document

_SCHEMA_LINE = "# yaml-language-server: $schema="
_OF_THE_ORIGINAL = re.compile(
    r"""^(?:["']?(?:name|basis|sources|notes)["']? *:.*(?:\n+(?:#.*\n+)*(?: |- ).*)*"""
    rf"|{re.escape(_SCHEMA_LINE)}.*|---)\n",
    re.IGNORECASE | re.MULTILINE,
)


def create_profile(name: str, parent: Path, like: str | None = None) -> Path:
    """Returns the new file. The schema is put beside it, unless one is there."""
    check_name(name)
    text = filled("profile.yaml", name=name) if like is None else _copy(like, name)
    path = parent / f"{name}.yaml"
    try:
        _write_new(path, f"{_SCHEMA_LINE}{schema.FILE_NAME}\n{text}")
    except FileExistsError:
        raise UserError(f"{path} exists already: choose another name, or move it away") from None
    with suppress(FileExistsError):
        _write_new(parent / schema.FILE_NAME, schema.schema_text())
    return path


def _copy(like: str, name: str) -> str:
    source = _source(like)
    text = "".join(f"{line}\n" for line in decode_text(source.read_bytes()).splitlines())
    if not re.search("(?im)^capabilities *:", text):  # As in JSON, where a key cannot be cut out by its lines.
        YAML(pure=True).dump(read_document(source).data, block := StringIO())
        text = block.getvalue()
    heading = (
        f"# A copy of {like.strip()!r}, without its basis, sources and notes, which hold for that instrument only.\n"
        "# Check each command and limit against your own manual. docs/profiles.md has every key.\n"
    )
    return f"{heading}name: {name}\n{_OF_THE_ORIGINAL.sub('', text)}"


def _source(like: str) -> Path:
    try:
        driver = find_driver(like)
    except ValueError as error:
        raise UserError(f"--like: {error}") from None
    if isinstance(driver, BrokenDriver):
        raise UserError(f"--like: {driver.cause}")
    if path := profile_path(driver):
        return path
    profiles = ", ".join(name for name in installed_drivers() if profile_path(find_driver(name)))
    raise UserError(f"--like: {driver.name} is written in Python, and is no profile. These are: {profiles}")


def _write_new(path: Path, text: str) -> None:
    """It is written whole or not at all."""
    try:
        file = path.open("x", encoding="utf-8")
        try:
            with file:
                file.write(text)
        except OSError:
            path.unlink()
            raise
    except FileExistsError:
        raise
    except OSError as error:
        raise UserError(f"cannot create {path}: {error.strerror}") from None
