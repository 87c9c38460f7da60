"""The MachineTool model of a CNC machine, below Machines."""

from labgate.opcua.machinetool.machine import PROGRAM_MACHINE, add_machine_tool

__all__ = ["PROGRAM_MACHINE", "add_machine_tool"]
