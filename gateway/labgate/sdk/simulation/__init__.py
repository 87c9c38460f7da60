"""Simulated instruments, and the cables that put them on a pseudo-terminal or a TCP port."""

from labgate.sdk.simulation.balance import BalanceSimulator
from labgate.sdk.simulation.bath import BathSimulator
from labgate.sdk.simulation.cables import Cable, PtyCable, TcpCable
from labgate.sdk.simulation.modbus import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ModbusException, ModbusSimulator
from labgate.sdk.simulation.simulator import Simulator, control

__all__ = [
    "ILLEGAL_ADDRESS",
    "ILLEGAL_VALUE",
    "BalanceSimulator",
    "BathSimulator",
    "Cable",
    "ModbusException",
    "ModbusSimulator",
    "PtyCable",
    "Simulator",
    "TcpCable",
    "control",
]
