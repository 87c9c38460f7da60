"""A Huber thermostat with a Pilot ONE controller."""

import re

from labgate.sdk import Setup
from labgate.sdk.simulation import BathSimulator, control

WATCHDOG_ERROR = -1000
"""Made up: the protocol's manual lists no error numbers."""
_NEED_A_LICENCE = (0x02, 0x04, 0x13)


class HuberSimulator(BathSimulator):
    def __init__(self, *, serial_number: int = 412345, licensed: bool = True) -> None:
        super().__init__(lowest=-55.0, highest=250.0)
        self.serial_number, self.licensed = serial_number, licensed
        self.error = self.warning = self.watchdog = 0
        self._fed_at = 0.0
        self._just_restarted = self._warning_is_new = False

    def match(self, setup: Setup) -> None:
        if setup.serial_number and setup.serial_number.isdecimal():
            self.serial_number = int(setup.serial_number)

    @control
    def fail(self, number: int | str = -1) -> None:
        """Raise an error, which switches temperature control off."""
        self.error, self.is_on = -abs(int(number)), False

    @control
    def warn(self, number: int | str = -1) -> None:
        """Raise a warning."""
        self.warning, self._warning_is_new = -abs(int(number)), True

    @control
    def acknowledge(self) -> None:
        """Clear the error and the warning at the panel."""
        self.error = self.warning = 0

    @control
    def power_cycle(self) -> None:
        """Cut the power briefly. What was written over the link is lost."""
        self.setpoint, self.watchdog, self._just_restarted = self.panel_setpoint, 0, True
        self.is_on = self.controls_externally = False

    def tick(self, seconds: float) -> None:
        if self.watchdog and self.clock - self._fed_at > self.watchdog:
            self.watchdog = 0
            self.fail(WATCHDOG_ERROR)
        super().tick(seconds)

    def answer(self, command: str) -> None:
        match = re.fullmatch(r"\{M([0-9A-F]{2})([0-9A-F]{4}|\*{4})", command)
        if match is None:
            return
        address, value = int(match[1], 16), 0x7FFF
        if self.licensed or address not in _NEED_A_LICENCE:
            if match[2] != "****":
                self._write(address, int(match[2], 16))
            value = self._status() if address == 0x0A else round(self._variables().get(address, value))
        self.send(f"{{S{match[1]}{value & 0xFFFF:04X}")

    def _write(self, address: int, word: int) -> None:
        degrees = (word - 65536 if word >= 65536 - 15111 else word) / 100
        match address, word:
            case 0x00, _:
                self.setpoint = max(self.lowest, min(self.highest, degrees))
            case 0x05, 1:
                self.error = 0
            case 0x06, 1:
                self.warning = 0
            case 0x13, 0 | 1:
                self.controls_externally = bool(word)
            case 0x14, 0 | 1:
                self.is_on = bool(word) and not self.error
            case 0x30, _:
                self.lowest = degrees
            case 0x31, _:
                self.highest = degrees
            case 0x40, _:
                self.watchdog, self._fed_at = min(word, 150), self.clock

    def _variables(self) -> dict[int, float]:
        return {
            0x00: self.setpoint * 100,
            0x01: self.bath * 100,
            0x02: (self.bath + self.external) * 50,
            0x03: 1450 if self.is_on else 1000,
            0x04: max(-1500.0, min(3000.0, 200 * (self.setpoint - self.bath))) if self.is_on else 0,
            0x05: self.error,
            0x06: self.warning,
            0x07: self.external * 100 if self.has_probe else -15100,
            0x0F: 725,
            0x13: self.controls_externally,
            0x14: self.is_on,
            0x16: 0,
            0x1B: self.serial_number % 65536,
            0x1C: self.serial_number // 65536,
            0x30: self.lowest * 100,
            0x31: self.highest * 100,
            0x40: self.watchdog,
        }

    def _status(self) -> int:
        bits = {
            0: self.is_on,
            2: self.is_on and self.bath > self.setpoint,
            3: self.controls_externally,
            4: self.is_on,
            8: bool(self.error),
            9: self._warning_is_new,
            14: not self._just_restarted,
        }
        self._just_restarted = self._warning_is_new = False
        return sum(is_set << bit for bit, is_set in bits.items())
