"""The mapping file: its keys, how it is read, and its error messages."""

from labgate.config.drivers import find_driver, installed_drivers
from labgate.config.instrument import InstrumentConfig
from labgate.config.loading import load_mapping
from labgate.config.mapping import MappingConfig, ServerConfig
from labgate.yamlfile.documents import ConfigError

__all__ = [
    "ConfigError",
    "InstrumentConfig",
    "MappingConfig",
    "ServerConfig",
    "find_driver",
    "installed_drivers",
    "load_mapping",
]
