"""A simulated Laumas TLB with a 5 kg load cell, which shows grams in steps of 0.5."""

from decimal import Decimal

from labgate.sdk import Setup
from labgate.sdk.simulation import (
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    BalanceSimulator,
    ModbusException,
    ModbusSimulator,
    control,
)

ZERO_LIMIT = 300
_GRAMS_IN_HALVES = 0x0107


class TlbSimulator(ModbusSimulator, BalanceSimulator):
    functions = (3, 16)
    max_registers = 32

    def __init__(self, address: int = 1) -> None:
        super().__init__(address)
        self.capacity, self.readability = Decimal(5000), Decimal("0.5")
        self.serial_number = 4711
        self.net_mode = self.cell_fault = False
        self.needs_zero_between = False
        """Like firmware that ignores a command which the register already holds."""
        self._command = 0
        self._registers: list[int] = []

    def match(self, setup: Setup) -> None:
        super().match(setup)
        if setup.serial_number and setup.serial_number.isdecimal():
            self.serial_number = int(setup.serial_number)

    @control
    def break_cell(self) -> None:
        """Cut a wire of the load cell."""
        self.cell_fault = True

    @control
    def mend_cell(self) -> None:
        """Undo `break_cell`."""
        self.cell_fault = False

    @property
    def gross(self) -> Decimal:
        return round(super().gross / self.readability) * self.readability

    def answer(self, command: str) -> None:
        """One request sees one conversion."""
        gross = int(self.gross * 10)
        net = gross - int(self.tare * 10)
        flags = {
            0: self.cell_fault,
            3: self.mass > self.capacity * Decimal("1.1"),
            4: abs(gross) > 999_999,
            5: abs(net) > 999_999,
            7: gross < 0,
            8: net < 0,
            9: gross < 0,
            10: self.net_mode,
            11: self.stable,
            12: gross == 0,
        }
        status = sum(1 << bit for bit, is_set in flags.items() if is_set)
        weights = [word for counts in (gross, net, gross) for word in divmod(abs(counts), 0x10000)]
        self._registers = [104, 105, 2021, self.serial_number, 0, 0, status, *weights, _GRAMS_IN_HALVES]
        super().answer(command)

    def read(self, table: str, address: int) -> int:
        if address == 5 or address >= len(self._registers):
            raise ModbusException(ILLEGAL_ADDRESS)
        return self._registers[address]

    def write(self, table: str, address: int, value: int) -> None:
        if address != 5:
            raise ModbusException(ILLEGAL_ADDRESS)
        previous, self._command = self._command, value
        if value == 0 or (self.needs_zero_between and value == previous):
            return
        if value == 7 and self.gross:
            self.tare, self.net_mode = self.gross, True
        elif value == 8 and abs(self.gross) * 10 <= ZERO_LIMIT:
            self.zero_point = self.mass
        elif value == 9:
            self.tare, self.net_mode = Decimal(0), False
        else:
            raise ModbusException(ILLEGAL_VALUE)
