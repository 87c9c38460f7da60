"""The mapping file: its keys, how it is read, and its error messages."""

from labgate.config.documents import ConfigError
from labgate.config.drivers import find_driver, installed_drivers
from labgate.config.instrument import InstrumentConfig
from labgate.config.loading import load_mapping
from labgate.config.mapping import Mapping, ServerConfig

__all__ = [
    "ConfigError",
    "InstrumentConfig",
    "Mapping",
    "ServerConfig",
    "find_driver",
    "installed_drivers",
    "load_mapping",
]
