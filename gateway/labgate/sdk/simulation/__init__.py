"""Simulated instruments, and the cables that put them on a pseudo-terminal or a TCP port."""

from labgate.sdk.simulation.balance import BalanceSimulator
from labgate.sdk.simulation.cables import Cable, PtyCable, TcpCable
from labgate.sdk.simulation.modbus import ModbusException, ModbusSimulator
from labgate.sdk.simulation.simulator import Simulator, control

__all__ = [
    "BalanceSimulator",
    "Cable",
    "ModbusException",
    "ModbusSimulator",
    "PtyCable",
    "Simulator",
    "TcpCable",
    "control",
]
