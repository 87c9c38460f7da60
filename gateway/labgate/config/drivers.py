"""Finds drivers by the `labgate.drivers` entry point, or in a profile. Only those that are asked for are imported."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from importlib import invalidate_caches
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import ClassVar

from labgate.config.site_paths import heed_new_pth_files
from labgate.crashes import Crashes
from labgate.sdk import Acquire, Driver, Line, LineLink
from labgate.yamlfile.documents import ConfigError, located, suggest


@dataclass(frozen=True, kw_only=True)
class ProfileDriver(Driver):
    """A profile that is named by its file."""

    path: Path
    content: bytes
    """Tells a reload that the file has changed."""


@dataclass(frozen=True, kw_only=True)
class BrokenDriver(Driver):
    """Stands in for a driver that cannot or must not be loaded, so that only its own instruments are lost."""

    cause: str


class _AnyLink(LineLink):
    bus: ClassVar[str] = "modbus"  # Nothing is known against a modbus:// link.


import_plugin: Callable[[EntryPoint, Path | None], object] | None = None
"""The service sets this, to watch over the code of others. It is also given the state folder."""


@cache
def installed_drivers() -> dict[str, EntryPoint]:
    return dict(sorted((point.name.lower(), point) for point in entry_points(group="labgate.drivers")))


def forget_installed_drivers() -> None:
    """So that a plugin that was installed since is found."""
    heed_new_pth_files()
    invalidate_caches()
    installed_drivers.cache_clear()


def find_driver(name: str, folder: Path = Path(), state_dir: Path | None = None) -> Driver:
    """A profile's path starts at `folder`. `state_dir` may have a driver down as one that ends the service.

    Raises ValueError with a message for the user.
    """
    name = name.strip()
    if name.lower() in installed_drivers():
        return _installed(name.lower(), state_dir)
    if "/" in name or name.lower().endswith((".yaml", ".yml", ".json")):
        path = located(name, folder).absolute()
        try:
            return ProfileDriver(**vars(_profile(path)), path=path, content=path.read_bytes())
        except ConfigError as error:
            is_unread = str(error).startswith(f"{path}: ")
            raise ValueError(str(error) if is_unread else f"the profile cannot be used:\n{error}") from None
    raise ValueError(f"no driver {name!r} is installed; {suggest(name, installed_drivers())}")


def reference_to(driver: Driver) -> str:
    """What finds it again from any folder."""
    return str(driver.path) if isinstance(driver, ProfileDriver) else driver.name


def profile_path(driver: Driver) -> Path | None:
    """The file of a driver that `find_driver` gave, if it is a profile."""
    if isinstance(driver, ProfileDriver):
        return driver.path
    point = None if isinstance(driver, BrokenDriver) else installed_drivers().get(driver.name)
    return found if point and isinstance(found := point.load(), Path) else None


def _installed(name: str, state_dir: Path | None) -> Driver:
    if state_dir and (cause := Crashes(state_dir).why_disabled(name)):
        return _broken(name, cause)
    point = installed_drivers()[name]
    try:
        if import_plugin and not point.module.startswith("labgate_drivers."):
            found = import_plugin(point, state_dir)
        else:
            found = point.load()
        if isinstance(found, Path):
            return replace(_profile(found), name=name)
        if isinstance(found, Driver):
            return found
        cause = f"{point.value} is neither a labgate.sdk.Driver nor the Path of a profile"
    except ConfigError as error:
        cause = str(error)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
    return _broken(name, f"the driver {name!r} cannot be loaded: {' '.join(cause.split())}")


def _broken(name: str, cause: str) -> BrokenDriver:
    modes = (Acquire.POLL, Acquire.STREAM, Acquire.LISTEN, Acquire.PRINT)
    return BrokenDriver(
        name=name, summary=cause, cause=cause, capabilities={}, line=Line(), link=_AnyLink, acquire=modes
    )


def _profile(path: Path) -> Driver:
    from labgate.profiles import load_profile

    return load_profile(path)
