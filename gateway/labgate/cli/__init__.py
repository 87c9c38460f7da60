"""The `labgate` command. Each command imports what it needs when it runs, so that the others start quickly."""

from labgate.cli.app import main

__all__ = ["main"]
