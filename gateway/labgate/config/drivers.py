"""Finds drivers by the `labgate.drivers` entry point. Only those that are asked for are imported."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from labgate.config.documents import suggest
from labgate.sdk import Driver


@cache
def installed_drivers() -> dict[str, EntryPoint]:
    return dict(sorted((point.name.lower(), point) for point in entry_points(group="labgate.drivers")))


def find_driver(name: str) -> Driver:
    """Raises ValueError with a message for the user."""
    point = installed_drivers().get(name.strip().lower())
    if point is None:
        raise ValueError(f"no driver {name!r} is installed; {suggest(name, installed_drivers())}")
    try:
        driver = point.load()
    except Exception as error:
        raise ValueError(f"the driver {point.name!r} cannot be loaded: {type(error).__name__}: {error}") from error
    if not isinstance(driver, Driver):
        raise ValueError(f"the driver {point.name!r} cannot be loaded: {point.value} is not a labgate.sdk.Driver")
    return driver
