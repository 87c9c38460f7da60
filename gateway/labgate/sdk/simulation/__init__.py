"""Simulated instruments. `labgate simulate` and the contract suite put them on a port."""

from labgate.sdk.simulation.balance import BalanceSimulator
from labgate.sdk.simulation.bath import BathSimulator
from labgate.sdk.simulation.modbus import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ModbusException, ModbusSimulator
from labgate.sdk.simulation.simulator import Simulator, control

__all__ = [
    "ILLEGAL_ADDRESS",
    "ILLEGAL_VALUE",
    "BalanceSimulator",
    "BathSimulator",
    "ModbusException",
    "ModbusSimulator",
    "Simulator",
    "control",
]
