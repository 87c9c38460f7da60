"""A simulated Watlow F4S on a test chamber, with the factory's degF and no decimals."""

import math
from dataclasses import dataclass, field

from labgate.sdk.simulation import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ModbusException, ModbusSimulator, control

TIME_CONSTANT = 5.0
_RAMP, _RATE, _SOAK, _END, _NO_PROFILE = 1, 2, 3, 5, 6
_RANGES = {4003: (0, 4), 4009: (0, 99), 4010: (0, 59), 4011: (0, 59), 4043: (1, 30_000), 4060: (0, 3)}

StepFields = dict[int, int]


@dataclass
class StoredProfile:
    name: str = ""
    steps: list[StepFields] = field(default_factory=lambda: [{4003: _END}])


class F4Simulator(ModbusSimulator):
    """Temperatures are in counts, as on the wire. Autostart, jump and wait steps are stored, and passed over."""

    functions = (3, 6, 16)
    max_registers = 60

    def __init__(self, address: int = 1) -> None:
        super().__init__(address)
        self.settings = {0: 5270, 1: 12, 2: 3456, 3: 8, 101: 0, 602: -100, 603: 400, 606: 0, 608: 0, 901: 0}
        self.settings |= {108: 77, 109: 0, 622: -100, 623: 400, 626: 0, 628: 0, 1925: 0}  # Input 3, and no cascade.
        self.temperature, self.setpoint = 77.0, 77.0
        self.profiles = {1: StoredProfile("BURN IN", [{4003: _RAMP, 4010: 10, 4044: 140}, {4003: _END}])}
        self.mode = self.saves = 0
        self._window = {4000: 1, 4001: 1}
        self._slot = self._number = 0
        self._left = self._slope = 0.0

    @control
    def start(self, slot: str | int) -> None:
        """Start a stored profile at the panel."""
        if int(slot) not in self.profiles:
            raise ValueError(f"there is no profile {slot}")
        self.mode, self._slot = 2, int(slot)
        if self.setpoint < self.settings[602]:
            self.setpoint = self.temperature
        self._enter(1)

    @control
    def terminate(self) -> None:
        """End the running profile at the panel."""
        if self.mode:
            self.mode, self.setpoint = 0, self.settings[602] - 1

    def tick(self, seconds: float) -> None:
        remaining = seconds
        while self.mode == 2 and remaining > 0:
            passed = min(remaining, self._left)
            self.setpoint += self._slope * passed
            self._left, remaining = self._left - passed, remaining - passed
            if self._left <= 0:
                self._enter(self._number + 1)
        if self.setpoint >= self.settings[602]:
            self.temperature += (self.setpoint - self.temperature) * -math.expm1(-seconds / TIME_CONSTANT)

    def read(self, table: str, address: int) -> int:
        if 3500 <= address < 3900:
            slot, place = divmod(address - 3490, 10)
            return ord(self.profiles.get(slot, StoredProfile()).name.ljust(10)[place])
        if 4003 <= address <= 4062:
            return (self._shown() or {4003: _NO_PROFILE}).get(address, 0)
        registers = self.settings | self._window | self._monitor()
        registers |= {100: round(self.temperature), 200: self.mode, 300: round(self.setpoint)}
        registers |= {1218: 40 - len(self.profiles), 1219: self._free_steps()}
        if address not in registers:
            raise ModbusException(ILLEGAL_ADDRESS)
        return registers[address]

    def write(self, table: str, address: int, value: int) -> None:
        value -= 0x10000 * (value >= 0x8000)
        low, high = self.settings[602], self.settings[603]
        if address == 25:
            self.saves += 1
        elif address == 300:
            _require(not self.mode and low - 1 <= value <= high)
            self.setpoint = value
        elif address == 1217:
            self.terminate()
        elif address in (1209, 1210):
            self.mode = self.mode and (2 if address == 1209 else 3)
        elif 3500 <= address < 3900:
            slot, place = divmod(address - 3490, 10)
            _require(slot in self.profiles and (value == 32 or 48 <= value <= 57 or 65 <= value <= 90))
            name = self.profiles[slot].name.ljust(10)
            self.profiles[slot].name = (name[:place] + chr(value) + name[place + 1 :]).rstrip()
        elif address in self._window:
            _require(1 <= value <= (40 if address == 4000 else 256))
            self._window[address] = value
        elif address == 4002:
            self._act(value)
        elif 4003 <= address <= 4062:
            step = self._shown()
            least, most = (low, high) if address in (4044, 4061) else _RANGES.get(address, (-0x8000, 0x7FFF))
            _require(bool(step) and least <= value <= most and not (address == 4003 and step[4003] == _END))
            step[address] = value
        else:
            raise ModbusException(ILLEGAL_ADDRESS)

    def _act(self, action: int) -> None:
        slot, place = self._window[4000], self._window[4001] - 1
        _require(not self.mode and (action in (1, 255) or bool(self._shown())))
        if action == 1:
            _require(len(self.profiles) < 40 and self._free_steps() > 0)
            slot = min(set(range(1, 41)) - set(self.profiles))
            self.profiles[slot], self._window = StoredProfile(), {4000: slot, 4001: 1}
        elif action == 2:
            _require(self._free_steps() > 0)
            self.profiles[slot].steps.insert(place, {4003: _RAMP, 4011: 1, 4044: 75})
        elif action == 3:
            del self.profiles[slot]
        elif action == 4:
            _require(self._shown()[4003] != _END)
            del self.profiles[slot].steps[place]
        elif action == 5:
            self.start(slot)
            if place:
                self._enter(place + 1)
        else:
            _require(action == 255)
            self.profiles.clear()

    def _enter(self, number: int) -> None:
        step = self.profiles[self._slot].steps[number - 1]
        self._number, self.setpoint = number, round(self.setpoint)
        kind, rise = step[4003], step.get(4044, 0) - self.setpoint
        if kind == _END:
            off = self.settings[602] - 1
            self.mode, self.setpoint = 0, (self.setpoint, off, off, step.get(4061, 0))[step.get(4060, 0)]
        elif kind == _RATE:
            self._left = abs(rise) / 10 ** self.settings[606] / (step.get(4043, 1) / 600)
        else:
            timed = 3600 * step.get(4009, 0) + 60 * step.get(4010, 0) + step.get(4011, 0)
            self._left = timed if kind in (_RAMP, _SOAK) else 0
        self._slope = rise / self._left if kind in (_RAMP, _RATE) and self._left else 0

    def _monitor(self) -> dict[int, int]:
        registers = dict.fromkeys((*range(4100, 4104), *range(4111, 4124)), 0)
        if self.mode:
            step, left = self.profiles[self._slot].steps[self._number - 1], math.ceil(self._left)
            registers |= {4100: self._slot, 4101: self._number, 4102: step[4003], 4122: round(self.setpoint)}
            registers |= {4111 + place: step.get(4030 + place, 0) for place in range(8)}
            registers |= {4119: left // 3600, 4120: left // 60 % 60, 4121: left % 60}
        return registers

    def _shown(self) -> StepFields:
        """The step in the window; empty if there is none."""
        steps = self.profiles[self._window[4000]].steps if self._window[4000] in self.profiles else []
        return steps[self._window[4001] - 1] if self._window[4001] <= len(steps) else {}

    def _free_steps(self) -> int:
        return 256 - sum(len(each.steps) for each in self.profiles.values())


def _require(condition: bool) -> None:
    if not condition:
        raise ModbusException(ILLEGAL_VALUE)
