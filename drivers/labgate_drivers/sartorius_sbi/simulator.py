"""A Sartorius balance whose port is set to SBI."""

import re
from decimal import Decimal

from labgate.sdk import Setup
from labgate.sdk.simulation import BalanceSimulator, control

_ESC = "\x1b"
_COMMAND = re.compile(rb"\x1b(?:[A-Z]|[a-z][0-9A-Za-z]*_)")
_NEWER_COMMANDS = ("U", "V", "x1_", "x2_", "x3_")


class SbiSimulator(BalanceSimulator):
    def __init__(self, capacity: str = "220", readability: str = "0.0001") -> None:
        super().__init__(capacity, readability)
        self.serial_number = "0012345678"
        self.model = "BCE224I-1S"
        self.autoprint = False
        """The menu setting. While it is on, ESC P and the PRINT key stop and restart the stream."""
        self.at_stability = False
        self.long_format = True
        self.print_block = False
        self.legacy = False
        self._autoprint_paused = False
        self._in_standby = False
        self._adjusted_at = 0.0
        self._refused: set[str] = set()

    def match(self, setup: Setup) -> None:
        self.serial_number = setup.serial_number or self.serial_number

    @control
    def press_print(self) -> None:
        """Press the PRINT key."""
        if self.autoprint:
            self._autoprint_paused = not self._autoprint_paused
        elif self.at_stability:
            self.when_stable(self._print)
        else:
            self._print()

    @control
    def press_tare(self) -> None:
        """Press the tare key. The balance tares once it is stable."""
        self.when_stable(self._take_tare)

    @control
    def power_cycle(self) -> None:
        """Switch off and on, which loses the tare and restarts autoprint."""
        self.reset()
        self._adjusted_at = 0.0
        self._autoprint_paused = self._in_standby = False

    @control
    def refuse(self, command: str) -> None:
        """Ignore this command, such as U, from now on."""
        self._refused.add(command.removeprefix(_ESC))

    @control
    def obey(self) -> None:
        """Undo every `refuse`."""
        self._refused.clear()

    @control
    def standby(self) -> None:
        """Switch the display off."""
        self._in_standby = True

    @control
    def wake(self) -> None:
        """Undo `standby`."""
        self._in_standby = False

    @control
    def adjust(self, seconds: str | float = 10.0) -> None:
        """Run an internal adjustment that takes this long."""
        self._adjusted_at = self.clock + float(seconds)

    @property
    def streaming(self) -> bool:
        return self.autoprint and not self._autoprint_paused

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        # CR LF is optional, so a command ends with its own last character.
        last = received[max(received.rfind(_ESC.encode()), 0) :]
        unfinished = not _COMMAND.match(last) and b"\n" not in last
        return [command.decode() for command in _COMMAND.findall(received)], last if unfinished else b""

    def answer(self, command: str) -> None:
        command = command.removeprefix(_ESC)
        if command in self._refused or (self.legacy and command in _NEWER_COMMANDS):
            return
        match command:
            case "P":
                self.press_print()
            case "T" | "U":
                self.press_tare()
            case "V":
                self.when_stable(self._take_zero)
            case "Z":
                self.adjust()
            case "S":
                self.power_cycle()
            case "x1_":
                self.send(self.model)
            case "x2_":
                self.send(f"SerNo.    {self.serial_number}")
            case "x3_":
                self.send("BAC:        00-39-21")

    def tick(self, seconds: float) -> None:
        super().tick(seconds)
        if self.streaming and not (self.at_stability and self.settling) and self.line_is_due():
            self._print()

    @property
    def settling(self) -> bool:
        return not (self.stable or self._status)

    @property
    def _status(self) -> str | None:
        """What the display shows in place of a weight."""
        if self._in_standby:
            return "OFF"
        if self.clock < self._adjusted_at:
            return "Cal.Int."
        if self.overloaded:
            return "High"
        return "Low" if self.underloaded else None

    def _take_tare(self) -> None:
        if not self._status:
            self.tare = self.gross

    def _take_zero(self) -> None:
        if not self._status and self.within_zero_range:
            self.zero_point, self.tare = self.mass, Decimal(0)

    def _print(self) -> None:
        if self.frame is not None:
            self.send(self.frame)
        elif self._status:
            self._send_line("Stat", f"{self._status:^14}")
        else:
            gross = self.gross
            if self.print_block:
                self._send_line("G#", self._field(gross))
                self._send_line("T", self._field(self.tare))
            self._send_line("Qnt" if self.unit == "pcs" else "N", self._field(gross - self.tare))

    def _send_line(self, code: str, text: str) -> None:
        self.send(f"{code:<6}{text}" if self.long_format else text)

    def _field(self, grams: Decimal) -> str:
        shown = self.in_unit(grams, self.unit)
        return f"{'-' if shown < 0 else '+'}{abs(shown):>9f} {self.unit if self.stable else '':<3}"
