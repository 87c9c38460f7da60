"""A Julabo circulator: a CF of the newer generation, or an FC of the older."""

import itertools
import re

from labgate.sdk import Setup
from labgate.sdk.simulation import BathSimulator, control

# Each has its code on the newer generation, then on the older.
_UNKNOWN = (-8, -14), "INVALID COMMAND"
_NOT_ALLOWED = (-9, -10), "COMMAND NOT ALLOWED IN CURRENT OPERATING MODE"
_TOO_SMALL = (-10, -12), "VALUE TOO SMALL"
_TOO_LARGE = (-11, -13), "VALUE TOO LARGE"
_PAST_WARNING = (-13, -16), "VALUE EXCEEDS TEMPERATURE LIMITS"
_LOW_LEVEL = (-1, -5), "LOW LEVEL ALARM"


class JulaboSimulator(BathSimulator):
    command_end = b"\r"

    def __init__(self, *, older: bool = False, address: int | None = None) -> None:
        super().__init__(lowest=-40.0, highest=200.0)
        self.older = older
        self.warning_limits = (-35.0, 180.0)
        self.is_remote = True
        self.alarm = ""
        self.active_setpoint = 0
        """Only reported: the other two are not simulated."""
        self.shows_fahrenheit = False
        self._prefix = "" if address is None else f"A{address:03}_"
        self._error = ""
        self._was_written_to = False
        self._show = itertools.cycle([37.0, 60.0, 25.0, -10.0, 4.0])

    def match(self, setup: Setup) -> None:
        self.older = setup.options.generation == "older"
        self.shows_fahrenheit = setup.options.scale == "degF"
        self._prefix = f"A{setup.address:03}_" if setup.address else ""

    @control
    def manual(self) -> None:
        """Choose control from the panel, so that writes do nothing."""
        self.is_remote = False

    @control
    def remote(self) -> None:
        """Choose remote control."""
        self.is_remote = True

    @control
    def unit(self, letter: str) -> None:
        """Choose C or F at the panel. An FC has no such choice."""
        if self.older or letter.upper() not in ("C", "F"):
            raise ValueError(f"there is no unit {letter}")
        self.shows_fahrenheit = letter.upper() == "F"

    @control
    def drain(self) -> None:
        """Let the liquid run low, which raises an alarm and stops the unit."""
        self.alarm, self.is_on = self._coded(_LOW_LEVEL), False

    @control
    def refill(self) -> None:
        """Undo `drain`. The unit stays stopped."""
        self.alarm = ""

    @control
    def power_cycle(self) -> None:
        """Cut the power briefly. The unit comes back stopped."""
        self.is_on, self.setpoint, self._error = False, self.panel_setpoint, ""

    def perform(self) -> None:
        """Tours a few temperatures, until a client takes over."""
        with self.lock:
            if not self._was_written_to and (not self.is_on or abs(self.bath - self.setpoint) < 2):
                self.setpoint, self.is_on = next(self._show), not self.alarm

    def answer(self, command: str) -> None:
        if not command.startswith(self._prefix):
            return
        name, _, value = command.removeprefix(self._prefix).upper().partition(" ")
        if name.startswith("OUT_"):
            error = self._write(name, value)
            self._error = self._coded(error) if error else ""
        elif reply := self._status() if name == "STATUS" else self._readable().get(name):
            self.send(self._prefix + reply)
        else:
            self._error = self._coded(_UNKNOWN)

    def _readable(self) -> dict[str, str]:
        external = self._degrees(self.external) if self.has_probe else "---.--"
        power = self._shown(max(-100.0, min(100.0, 10 * (self.setpoint - self.bath))) if self.is_on else 0)
        low, high = map(self._degrees, self.warning_limits)
        older = {"IN_PV_01": external, "IN_PV_02": power, "IN_SP_01": high, "IN_SP_02": low}
        newer = {"IN_PV_01": power, "IN_PV_02": external, "IN_SP_03": high, "IN_SP_04": low}
        newer |= {"IN_MODE_01": str(self.active_setpoint), "IN_SP_06": str(int(self.shows_fahrenheit))}
        return (older if self.older else newer) | {
            "VERSION": f"JULABO {'FC1200' if self.older else 'CF31'} SIMULATOR VERSION 1.0",
            "IN_PV_00": self._degrees(self.bath),
            "IN_PV_03": self._degrees(self.bath + 0.3),
            "IN_SP_00": self._degrees(self.setpoint),
            "IN_MODE_04": str(int(self.controls_externally)),
            "IN_MODE_05": str(int(self.is_on)),
        }

    def _write(self, name: str, value: str) -> tuple[tuple[int, int], str] | None:
        if not self.is_remote:
            return _NOT_ALLOWED
        self._was_written_to = True
        if name == "OUT_SP_00" and re.fullmatch(r"-?\d+(\.\d+)?", value):
            kept = float(self._shown(float(value)))
            celsius = (kept - 32) / 1.8 if self.shows_fahrenheit else kept
            if not self.lowest <= celsius <= self.highest:
                return _TOO_SMALL if celsius < self.lowest else _TOO_LARGE
            self.setpoint = celsius
            return None if self.warning_limits[0] <= self.setpoint <= self.warning_limits[1] else _PAST_WARNING
        if name == "OUT_MODE_05" and value in ("0", "1"):
            self.is_on = value == "1" and not self.alarm
        elif name == "OUT_MODE_04" and value in ("0", "1"):
            # On the older generation this chooses where the setpoint comes from, which is not simulated.
            self.controls_externally = value == "1" and not self.older
        else:
            return _UNKNOWN
        return None

    def _status(self) -> str:
        error, self._error = self._error, ""
        code = [[0, 1], [2, 4 if self.older else 3]][self.is_remote][self.is_on]
        mode = f"{code:02} {'REMOTE' if self.is_remote else 'MANUAL'} {'START' if self.is_on else 'STOP'}"
        return self.alarm or error or mode

    def _coded(self, message: tuple[tuple[int, int], str]) -> str:
        codes, words = message
        return f"{codes[self.older]:03} {words}"

    def _degrees(self, celsius: float) -> str:
        return self._shown(celsius * 1.8 + 32 if self.shows_fahrenheit else celsius)

    def _shown(self, value: float) -> str:
        return f"{value:z.{1 if self.older else 2}f}"
