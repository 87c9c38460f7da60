"""The released path of `load_profile`."""

from labgate.profiles import load_profile

__all__ = ["load_profile"]
