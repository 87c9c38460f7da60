"""Drivers with no code. `docs/profiles.md` describes their format."""

from labgate.profiles.driver import load_profile

__all__ = ["load_profile"]
