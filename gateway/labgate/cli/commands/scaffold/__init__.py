"""`labgate new-driver`: a profile or a plugin package that works as it is, to be changed into the real one."""

from labgate.cli.commands.scaffold.plugin import create_plugin
from labgate.cli.commands.scaffold.profile import create_profile

__all__ = ["create_plugin", "create_profile"]
