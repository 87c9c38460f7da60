"""A SpectraMax reader, with a dilution series in its plate."""

import re

from labgate.sdk.simulation import Simulator, control

CALIBRATING, READING = 1.0, 4.0
"""Seconds."""
SATURATION = 4.0
_POSITION = r"[\d.]+ [\d.]+ \d{1,2}"
_SETTINGS = {
    "!XPOS": _POSITION,
    "!YPOS": _POSITION,
    "!STRIP": r"\d+ \d+",
    "!CSPEED": r"\d+",
    "!SHAKE": "ON|OFF",
    "!WAVELENGTH": r"\d+( \d+)*",
    "!CALIBRATE": "ON|ONCE|OFF",
    "!MODE": "ENDPOINT",
    "!ORDER": "COLUMN",
    "!SPEED": "ON|OFF",
    "!TAG": "ON|OFF",
    "!READTYPE": "ABSPLA",
}


class SpectraMaxSimulator(Simulator):
    command_end = b"\r"

    def __init__(self) -> None:
        super().__init__()
        self.wells: dict[str, float] = {}
        """Absorbances by well, such as `A1`, in place of the dilution series."""
        self.settings = {"!XPOS": "14.38 9 12", "!YPOS": "11.24 9 8", "!WAVELENGTH": "405"}
        self.is_open = False
        self.fault = 0
        self._data: list[str] = []
        self._remaining = 0.0

    @control
    def press_drawer(self) -> None:
        """Press the drawer key."""
        self.is_open = not self.is_open and not self._remaining

    @control
    def press_read(self) -> None:
        """Start a read at the panel."""
        self.is_open, self._data, self._remaining = False, [], CALIBRATING + READING

    @control
    def jam(self) -> None:
        """Block the carriage, which ends a read and fails every command."""
        self.fault, self._remaining = 401, 0

    @control
    def free(self) -> None:
        """Undo `jam`."""
        self.fault = 0

    def tick(self, seconds: float) -> None:
        if self._remaining:
            self._remaining = max(0, self._remaining - seconds)
            if not self._remaining:
                self._data = self._measure()

    def answer(self, command: str) -> None:
        outcome = self.fault or self._carry_out(command)
        if isinstance(outcome, int):
            self.send(f"FAIL\t{outcome}\r\n>".encode())
        else:
            data = "" if outcome is None else "\r\n".join(["", *outcome, "", ">"])
            self.send(f"OK\r\n>{data}".encode())

    def _carry_out(self, command: str) -> int | list[str] | None:
        """A failure's code, the lines of a second section, or None for a bare OK."""
        name, _, arguments = command.partition(" ")
        if command == "!STATUS":
            doing = "CALIBRATING" if self._remaining > READING else "MEASURING" if self._remaining else "IDLE"
            return ["OPEN" if self.is_open else "CLOSED", doing]
        if self._remaining:
            return 106
        match command:
            case "!OPTION":
                return ["SpectraMax simulator ROM v1.0"]
            case "!TRANSFER":
                return self._data or 107
            case "!CLEAR DATA":
                self._data = []
            case "!OPEN" | "!CLOSE":
                self.is_open = command == "!OPEN"
            case "!READ":
                self.press_read()
            case _ if name not in _SETTINGS:
                return 100
            case _ if not re.fullmatch(_SETTINGS[name], arguments):
                return 101
            case _:
                self.settings[name] = arguments
        return [] if name in ("!SPEED", "!READTYPE") else None

    def _measure(self) -> list[str]:
        columns, rows = (int(self.settings[axis].split()[2]) for axis in ("!XPOS", "!YPOS"))
        wavelengths = self.settings["!WAVELENGTH"].split()
        lines = [f"{self.clock:.1f}\t25.1\t96-well", "\t".join(["L:", *wavelengths])]
        for wavelength in wavelengths:
            lines.append(f"L:\t{wavelength}")
            for column in range(1, columns + 1):
                lines.append("\t".join([f"{column}:", *(self._cell(row, column) for row in range(rows))]))
        return lines

    def _cell(self, row: int, column: int) -> str:
        value = self.wells.get(f"{chr(ord('A') + row)}{column}", 0.04 + (3.2 - 0.3 * row) / 2 ** (column - 1))
        return "#SAT" if value > SATURATION else f"{value:.4f}"
