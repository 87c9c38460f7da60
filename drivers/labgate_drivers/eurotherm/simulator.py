"""A simulated Eurotherm 2200 on a small oven."""

import itertools
import math

from labgate.sdk import Setup
from labgate.sdk.simulation import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ModbusException, ModbusSimulator, control

TIME_CONSTANT = 8.0
UNDEFINED = 0x8000
_UNITS = {"c": 0, "f": 1, "k": 2, "none": 3}


class EurothermSimulator(ModbusSimulator):
    """Temperatures are kept in degC, and put in the configured unit on the wire."""

    functions = (3, 4, 6, 16)
    max_registers = 32
    ignores_other_functions = True

    def __init__(self, address: int = 1) -> None:
        super().__init__(address)
        self.temperature = self.target = 22.0
        self.low_limit, self.high_limit = -100.0, 400.0
        self.unit, self.decimals, self.integer_resolution = 0, 1, False
        self.status = 0
        self.remote_setpoint: float | None = None
        """None while the local setpoint is selected."""
        self.unconfigured: set[int] = set()
        """Registers that this model lacks."""
        self.eeprom_writes = 0
        self._show = itertools.cycle((60.0, 37.0, 85.0, 25.0))

    def match(self, setup: Setup) -> None:
        super().match(setup)
        if setup.options.scale:
            self.unit = _UNITS[setup.options.scale[-1].lower()]
        if setup.options.decimals is not None:
            self.decimals = setup.options.decimals

    @control
    def dial(self, celsius: str | float) -> None:
        """Set the target at the panel."""
        if not self.low_limit <= float(celsius) <= self.high_limit:
            raise ValueError(f"{celsius} is outside the limits")
        self.target = float(celsius)

    @control
    def configure(self, unit: str, decimals: str | int) -> None:
        """Choose the unit (C, F, K or none) and the display's decimals (0 to 2)."""
        if unit.lower() not in _UNITS or int(decimals) not in range(3):
            raise ValueError("no such setting")
        self.unit, self.decimals = _UNITS[unit.lower()], int(decimals)

    @control
    def remote(self, celsius: str | float) -> None:
        """Select the remote setpoint, whose input has this value."""
        self.remote_setpoint = float(celsius)

    @control
    def local(self) -> None:
        """Undo `remote`."""
        self.remote_setpoint = None

    @property
    def working_setpoint(self) -> float:
        return self.target if self.remote_setpoint is None else self.remote_setpoint

    @control
    def break_sensor(self) -> None:
        """Cut the thermocouple."""
        self.status |= 0x20

    @control
    def mend_sensor(self) -> None:
        """Undo `break_sensor`."""
        self.status &= ~0x20

    def perform(self) -> None:
        """Tours a few temperatures, until a client takes over."""
        with self.lock:
            if not self.eeprom_writes:
                self.dial(next(self._show))

    def tick(self, seconds: float) -> None:
        self.temperature += (self.working_setpoint - self.temperature) * -math.expm1(-seconds / TIME_CONSTANT)

    def read(self, table: str, address: int) -> int:
        return self._registers().get(address, UNDEFINED)

    def write(self, table: str, address: int, value: int) -> None:
        registers, counts = self._registers(), value - 0x10000 * (value >= 0x8000)
        gain, offset = self._line()
        low, high = (round(each * gain + offset) for each in (self.low_limit, self.high_limit))
        if address not in registers:
            if self.function == 6:
                raise ModbusException(ILLEGAL_ADDRESS)
        elif address in (2, 24) and low <= counts <= high:
            self.target = (counts - offset) / gain
            self.eeprom_writes += 1
        else:
            raise ModbusException(ILLEGAL_VALUE)

    def _line(self) -> tuple[float, float]:
        """Counts for each degC, and at 0 degC."""
        gain, offset = {1: (1.8, 32), 2: (1, 273.15)}.get(self.unit, (1, 0))
        shift = 1 if self.integer_resolution else 10**self.decimals
        return gain * shift, offset * shift

    def _registers(self) -> dict[int, int]:
        gain, offset = self._line()
        measured = self.high_limit if self.status & 0x20 else self.temperature
        celsius = {1: measured, 111: self.high_limit, 112: self.low_limit} | dict.fromkeys((2, 24), self.target)
        celsius[5] = self.working_setpoint
        registers = {key: max(-0x7FFF, min(0x7FFF, round(each * gain + offset))) for key, each in celsius.items()}
        registers |= {
            15: 0,
            75: self.status,
            107: 0x0304,
            122: 0x2260,
            273: 0,
            276: int(self.remote_setpoint is not None),
        }
        registers |= {516: self.unit, 525: self.decimals, 12550: int(self.integer_resolution)}
        return {key: each for key, each in registers.items() if key not in self.unconfigured}
