"""`labgate new-driver`: a plugin package that works as it is, to be changed into the real one."""

from labgate.cli.commands.scaffold.plugin import create_plugin

__all__ = ["create_plugin"]
