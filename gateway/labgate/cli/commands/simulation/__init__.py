"""`labgate simulate`: one simulated instrument or a whole site, worked from the keyboard or by a script."""

from labgate.cli.commands.simulation.command import simulate
from labgate.cli.commands.simulation.simulators import simulator_for

__all__ = ["simulate", "simulator_for"]
