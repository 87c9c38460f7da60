"""An A&D balance whose output is set to the standard format."""

import re
from decimal import Decimal

from labgate.sdk import Setup
from labgate.sdk.simulation import BalanceSimulator, control

_AK = "\x06"
_PRESET_TARE = re.compile(r"PT:\+(\d{1,9}(?:\.\d{1,8})?) *(\w+)")


class AndSimulator(BalanceSimulator):
    command_end = b"\r"

    def __init__(self, capacity: str = "220", readability: str = "0.0001") -> None:
        super().__init__(capacity, readability)
        self.serial_number = "T0000001"
        self.model = "GH-200"
        self.acknowledges = False
        """The menu's `erCd`. While it is off, neither AK nor errors are sent."""
        self.unknown: set[str] = set()
        """Commands that this model lacks."""
        self.stability_timeout = 10.0
        self.streaming = False
        self.display_on = True
        self._prints_once_stable = False
        self._key: str | None = None
        self._key_expires_at = 0.0

    def match(self, setup: Setup) -> None:
        self.serial_number = setup.serial_number or self.serial_number

    @control
    def press_print(self) -> None:
        """Press the PRINT key. The weight is sent once it is stable."""
        self._prints_once_stable = True

    @control
    def press_tare(self) -> None:
        """Press the tare key. The balance tares once it is stable."""
        self._press("T")

    @control
    def power_cycle(self) -> None:
        """Switch off and on, which ends the stream and loses the tare."""
        self.tare, self._key, self.display_on = Decimal(0), None, True
        self.streaming = self._prints_once_stable = False

    def answer(self, command: str) -> None:
        if command.partition(":")[0] in self.unknown:
            self._report("EC,E01")
        elif command in ("ON", "OFF", "P"):
            self.display_on = not self.display_on if command == "P" else command == "ON"
            for _ in range(1 if command == "OFF" else 2):
                self._report(_AK)
        elif not self.display_on or self._key:
            self._report("EC,E02")
        else:
            self._obey(command)

    def tick(self, seconds: float) -> None:
        super().tick(seconds)
        self._work()
        if self.streaming and self.display_on and self.line_is_due():
            self._print()

    def _obey(self, command: str) -> None:
        match command:
            case "Q" | "SI" | "SIR":
                self.streaming |= command == "SIR"
                self._print()
            case "S":
                self.press_print()
            case "C":
                self.streaming = self._prints_once_stable = False
                self._report(_AK)
            case "T" | "R" | "Z":
                self._report(_AK)
                self._press("T" if command == "T" else "R")
            case "?PT":
                self.send(f"PT,{self._field(self.tare)}")
            case "?SN":
                self.send(f"SN,{self.serial_number}")
            case "?TN":
                self.send(f"TN,{self.model}")
            case "?ID":
                self.send("ID,000100")
            case _:
                self._report(self._preset_tare(command) if command.startswith("PT:") else "EC,E01")

    def _press(self, key: str) -> None:
        self._key, self._key_expires_at = key, self.clock + self.stability_timeout
        self._work()

    def _work(self) -> None:
        if self._prints_once_stable and self.stable:
            self._prints_once_stable = False
            self._print()
        if not self._key or not (self.stable or self.clock >= self._key_expires_at):
            return
        key, self._key = self._key, None
        if not self.stable or self.overloaded or self.underloaded:
            self._report("EC,E11")
            return
        if key == "R" and self.within_zero_range:
            self.zero_point = self.mass
        self.tare = self.gross
        if key == "R":
            self._report(_AK)

    def _preset_tare(self, command: str) -> str:
        given = _PRESET_TARE.fullmatch(command)
        if not given or given[2] != self.unit or self.unit == "PC":
            return "EC,E06"
        return _AK if self.preset_tare(given[1], self.unit) else "EC,E07"

    def _report(self, line: str) -> None:
        if self.acknowledges:
            self.send(line)

    def _print(self) -> None:
        self.restart_interval()
        if self.frame is not None:
            self.send(self.frame)
        elif self.overloaded or self.underloaded:
            self.send(f"OL,{'+' if self.overloaded else '-'}9999999E+19")
        else:
            header = "US" if not self.stable else "QT" if self.unit == "PC" else "ST"
            self.send(f"{header},{self._field(self.net)}")

    def _field(self, grams: Decimal) -> str:
        shown = self.in_unit(grams, self.unit)
        return f"{shown:+z09f}{self.unit:>3}"
