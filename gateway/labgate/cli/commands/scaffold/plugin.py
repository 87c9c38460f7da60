"""Checks a new driver's name, and fills the templates with it."""

import re
import shutil
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template

from labgate.config import installed_drivers
from labgate.errors import UserError

MAX_NAME = 40
_NAME = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)*")
_FILES = (
    "README.md",
    "pyproject.toml",
    "{package}/__init__.py",
    "{package}/driver.py",
    "{package}/simulator.py",
    "tests/test_driver.py",
)


def create_plugin(name: str, parent: Path) -> Path:
    """Returns the new folder. It is made whole or not at all."""
    package = "labgate_" + name.replace("-", "_")
    check_name(name)
    if find_spec(package):
        raise UserError(f"its package would be {package}, which is installed already: choose another name")
    folder = parent / name
    try:
        folder.mkdir()
        try:
            _fill(folder, name, package)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    except FileExistsError:
        raise UserError(f"{folder} exists already: choose another name, or move it away") from None
    except OSError as error:
        raise UserError(f"cannot create {folder}: {error.strerror}") from None
    return folder


def check_name(name: str) -> None:
    if not _NAME.fullmatch(name) or len(name) > MAX_NAME:
        raise UserError(
            f"{name[:80]!r} cannot name a driver: use up to {MAX_NAME} small letters, digits and single hyphens, "
            "starting with a letter, such as acme-ci40"
        )
    if name in installed_drivers():
        raise UserError(f"a driver named {name} is installed already: choose another name")


def filled(file: str, **fields: str) -> str:
    template = files(__package__).joinpath("templates", f"{file}.tmpl").read_text(encoding="utf-8")
    return Template(template).substitute(fields)


def _fill(folder: Path, name: str, package: str) -> None:
    for each in _FILES:
        path = folder / each.format(package=package)
        path.parent.mkdir(exist_ok=True)
        path.write_text(filled(path.name, name=name, package=package), encoding="utf-8")
