"""A Radwag balance whose basic unit is the gram."""

import re
from decimal import Decimal

from labgate.sdk import Setup
from labgate.sdk.simulation import BalanceSimulator, control

_PRESET_TARE = re.compile(r"UT (\d{1,12}(?:\.\d+)?)")
_STREAMS = {"C1": "SI", "CU1": "SUI", "C0": None, "CU0": None}


class RadwagSimulator(BalanceSimulator):
    def __init__(self, capacity: str = "220", readability: str = "0.0001") -> None:
        super().__init__(capacity, readability)
        self.serial_number = "1234567"
        self.model = "AS 220.R2"
        self.unknown: set[str] = set()
        """Commands that this model lacks."""
        self.stability_timeout = 10.0
        self.streaming: str | None = None
        """The command whose frames are being sent."""
        self._started: str | None = None
        self._gives_up_at = 0.0

    def match(self, setup: Setup) -> None:
        self.serial_number = setup.serial_number or self.serial_number

    @control
    def press_print(self) -> None:
        """Press the PRINT key. The weight is sent once it is stable."""
        self.when_stable(lambda: self._send_mass(""))

    @control
    def press_tare(self) -> None:
        """Press the tare key, which the host is not told of."""
        if self.stable:
            self._take_tare()

    @control
    def power_cycle(self) -> None:
        """Switch off and on, which ends the stream and loses the tare."""
        self.reset()
        self.streaming = self._started = None

    def answer(self, command: str) -> None:
        texts = {"NB": self.serial_number, "BN": self.model, "FS": f"{self.capacity:f}", "RV": "1.0.0"}
        match command:
            case _ if command.partition(" ")[0] in self.unknown:
                self.send("ES")
            case "SI" | "SUI":
                self._send_mass(command)
            case "S" | "SU" | "T" | "Z" if self._started:
                self.send(f"{command} I")
            case "S" | "SU" | "T" | "Z":
                self.send(f"{command} A")
                self._started, self._gives_up_at = command, self.clock + self.stability_timeout
                self._work()
            case "OT":
                self.send(f"OT {self.tare.quantize(self.readability):>9f} g   ")
            case _ if command in _STREAMS:
                self.streaming = _STREAMS[command]
                self.send(f"{command} A")
            case _ if command in texts:
                self.send(f'{command} A "{texts[command]}"')
            case _:
                self.send(self._preset_tare(command))

    def tick(self, seconds: float) -> None:
        super().tick(seconds)
        self._work()
        if self.streaming and self.line_is_due():
            self._send_mass(self.streaming)

    def _work(self) -> None:
        if not self._started or not (self.stable or self.clock >= self._gives_up_at):
            return
        command, self._started = self._started, None
        if not self.stable:
            self.send(f"{command} E")
        elif command in ("T", "Z"):
            self.send(f"{command} {self._take_tare() if command == 'T' else self._take_zero()}")
        else:
            self._send_mass(command)

    def _take_tare(self) -> str:
        if self.overloaded or self.gross < 0:
            return "v"
        self.tare = self.gross
        return "D"

    def _take_zero(self) -> str:
        if self.underloaded or not self.within_zero_range:
            return "^"
        self.zero_point, self.tare = self.mass, Decimal(0)
        return "D"

    def _preset_tare(self, command: str) -> str:
        given = _PRESET_TARE.fullmatch(command)
        if not given:
            return "ES"
        return "UT OK" if self.preset_tare(given[1], "g") else "UT I"

    def _send_mass(self, command: str) -> None:
        """With no command, it is a printout."""
        unit = "g" if command in ("S", "SI") else self.unit
        marker = "^" if self.overloaded else "v" if self.underloaded else " " if self.stable else "?"
        shown = self.in_unit(Decimal(0) if marker in "^v" else self.net, unit)
        line = f"{command and command.ljust(3)}{marker} {'-' if shown < 0 else ' '}{abs(shown):>9f} {unit:<3}"
        self.send(line if self.frame is None else self.frame)
