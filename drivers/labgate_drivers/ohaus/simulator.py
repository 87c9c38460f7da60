"""An Ohaus balance with the Scout's print format, and either generation of commands."""

import re
from decimal import Decimal

from labgate.sdk import Setup
from labgate.sdk.simulation import BalanceSimulator, control

_PRESET_TARE = re.compile(r"(\d{1,12}(?:\.\d{1,12})?)T")
_OLDER_COMMANDS = {"P": "P", "T": "T", "V": "PV", "CA": "CP", "0A": "0P"}
"""Each with its current name."""


class OhausSimulator(BalanceSimulator):
    command_end = b"\r"

    def __init__(self, capacity: str = "220", readability: str = "0.0001") -> None:
        super().__init__(capacity, readability)
        self.serial_number = "C000000001"
        self.legacy = False
        """A Scout II, which has the older commands and ignores all others."""
        self.unknown: set[str] = set()
        """Commands that this model lacks."""
        self.acknowledges = True
        self.print_block = self.numeric_only = False
        self.streaming = False
        self.spoiled = False
        """A command has started a calibration or a factory reset."""

    def match(self, setup: Setup) -> None:
        self.serial_number = setup.serial_number or self.serial_number
        self.numeric_only = setup.options.numeric_only is not None
        self.unit = setup.options.numeric_only or self.unit

    @control
    def press_print(self) -> None:
        """Press the PRINT key. The weight is sent once it is stable."""
        self.when_stable(self._print)

    @control
    def press_tare(self) -> None:
        """Press the tare key. The balance tares once it is stable."""
        self.when_stable(self._take_tare)

    @control
    def power_cycle(self) -> None:
        """Switch off and on, which loses the tare."""
        self.reset()

    def answer(self, command: str) -> None:
        if command in ("C", "L", "\x1bR"):
            self.spoiled = True
        elif self.legacy:
            self._obey(_OLDER_COMMANDS.get(command, ""))
        elif command in self.unknown or not self._obey(command):
            self.send("ES")

    def tick(self, seconds: float) -> None:
        super().tick(seconds)
        if self.streaming and self.line_is_due():
            self._print()

    def _obey(self, command: str) -> bool:
        match command:
            case "IP" | "P":
                self._print()
            case "SP":
                self.press_print()
            case "CP" | "0P":
                self.streaming = command == "CP"
            case "PSN":
                self.send(self.serial_number)
            case "PV":
                self.send("SR 1.21")
            case "T" | "Z":
                self._acknowledge()
                self.when_stable(self._take_tare if command == "T" else self._take_zero)
            case _:
                return self._preset_tare(command)
        return True

    def _preset_tare(self, command: str) -> bool:
        given = _PRESET_TARE.fullmatch(command)
        if not (given and self.preset_tare(given[1], self.unit)):
            return False
        self._acknowledge()
        return True

    def _acknowledge(self) -> None:
        if self.acknowledges and not self.legacy:
            self.send("OK!")

    def _take_tare(self) -> None:
        if not (self.overloaded or self.underloaded):
            self.tare = self.gross

    def _take_zero(self) -> None:
        if self.within_zero_range and not self.underloaded:
            self.zero_point, self.tare = self.mass, Decimal(0)

    def _print(self) -> None:
        if self.frame is not None:
            self.send(self.frame)
        elif self.overloaded or self.underloaded:
            self.send("Err 8.3" if self.overloaded else "Err 8.4")
        elif self.print_block:
            gross = self.gross
            for grams, legend in ((gross, "G"), (gross - self.tare, "N"), (self.tare, "T")):
                self._send_weight(grams, legend)
        else:
            self._send_weight(self.net, "N" if self.tare else "")

    def _send_weight(self, grams: Decimal, legend: str) -> None:
        shown = self.in_unit(grams, self.unit)
        unit = "" if self.numeric_only else self.unit
        self.send(f"{shown:>z11f} {unit:>5} {' ' if self.stable else '?'} {legend:>2}")
