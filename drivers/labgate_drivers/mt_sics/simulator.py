"""A Mettler Toledo balance whose port is set to Host."""

import re
from collections import deque
from decimal import Decimal

from labgate.sdk import Setup
from labgate.sdk.simulation import BalanceSimulator, control

_PRESET_TARE = re.compile(r"TA (\d{1,12}(?:\.\d+)?) (g|mg|kg|ct)")
_REPLY_IDS = {"SI": "S", "SIR": "S", "@": "I4"}
_COMMANDS_BY_LEVEL = ("I0 I2 I3 I4 S SI SIR Z ZI @", "T TA TAC TI", "C3 WS")
_DOORS_BLOCKED, _DOORS_BETWEEN = 8, 9


class SicsSimulator(BalanceSimulator):
    def __init__(self, capacity: str = "220", readability: str = "0.0001") -> None:
        super().__init__(capacity, readability)
        self.serial_number = "B000000001"
        self.model = "XS204"
        self.stability_timeout = 40.0
        self.streaming = False
        self.doors, self.door_time = 0, 0.5
        """The position as `WS` gives it, and the seconds that a move takes."""
        self.adjustment_time = 60.0
        self._doors_arrive: tuple[float, int] | None = None
        self._adjusted_at: float | None = None
        self._lacking: set[str] = set()
        self._refused: set[str] = set()
        self._commands: deque[str] = deque()
        self._waiting_since: float | None = None

    def match(self, setup: Setup) -> None:
        self.serial_number = setup.serial_number or self.serial_number

    @control
    def press_print(self) -> None:
        """Press the PRINT key. The weight is sent once it is stable."""
        self.when_stable(lambda: self.send(self._weight_line()))

    @control
    def press_tare(self) -> None:
        """Press the tare key. The balance tares once it is stable, and does not tell the host."""
        self.when_stable(self._take_tare)

    @control
    def power_cycle(self) -> None:
        """Switch off and on, which ends the stream and loses the tare."""
        self.reset()
        self.send(self._reply("I4"))

    @control
    def refuse(self, command: str) -> None:
        """Answer this command with status I from now on."""
        self._refused.add(command)

    @control
    def obey(self) -> None:
        """Undo every `refuse`."""
        self._refused.clear()

    @control
    def lack(self, command: str) -> None:
        """Be a model without this command, such as WS or C3."""
        self._lacking.add(command)

    @control
    def block_doors(self) -> None:
        """Get in the way of the doors, which report an error until they are next moved."""
        self.doors, self._doors_arrive = _DOORS_BLOCKED, None

    def guarded_settings(self) -> dict[str, object]:
        return {"doors": self.doors, "adjustment": self._adjusted_at}

    def answer(self, command: str) -> None:
        if command == "@" and not self._refuses(command):
            self.reset()
        self._commands.append(command)
        self._work()

    def tick(self, seconds: float) -> None:
        super().tick(seconds)
        if self._doors_arrive and self.clock >= self._doors_arrive[0]:
            self.doors, self._doors_arrive = self._doors_arrive[1], None
        if self._adjusted_at is not None and self.clock >= self._adjusted_at:
            self._adjusted_at = None
            self.send("C3 A" if self.stable else "C3 I")
        self._work()
        if self.streaming and self.line_is_due():
            self.send(self._weight_line())

    def reset(self) -> None:
        super().reset()
        self.streaming, self._waiting_since, self._adjusted_at = False, None, None
        self._commands.clear()

    def _work(self) -> None:
        while self._commands and not self._must_wait(self._commands[0]):
            self._waiting_since = None
            self.send(self._reply(self._commands.popleft()))

    def _refuses(self, command: str) -> bool:
        return command in self._refused or command.partition(" ")[0] in self._refused

    def _must_wait(self, command: str) -> bool:
        if command not in ("S", "T", "Z") or not self.settling or self._refuses(command):
            return False
        if self._waiting_since is None:
            self._waiting_since = self.clock
        return self.clock < self._waiting_since + self.stability_timeout

    def _reply(self, command: str) -> str:
        name = command.partition(" ")[0]
        if name in self._lacking:
            return "ES"
        if self._refuses(command) or self._adjusted_at is not None:
            return f"{_REPLY_IDS.get(name, name)} I"
        if command in ("S", "SI", "SIR"):
            self.streaming = command == "SIR"
            self.restart_interval()
        status = "S" if self.stable else "D"
        match command:
            case "S" | "T" | "Z" if self.settling:
                return f"{command} I"
            case "S" | "SI" | "SIR":
                return self._weight_line()
            case "T" | "TI":
                return f"{command} {self._take_tare() or f'{status} {self._field(self.tare)}'}"
            case "Z":
                return f"Z {self._take_zero() or 'A'}"
            case "ZI":
                return f"ZI {self._take_zero() or status}"
            case "TA":
                return f"TA A {self._field(self.tare)}"
            case "TAC":
                self.tare = Decimal(0)
                return "TAC A"
            case "C3":
                self.streaming, self._adjusted_at = False, self.clock + self.adjustment_time
                return "C3 B"
            case "WS":
                return f"WS A {self.doors}"
            case "WS 0" | "WS 1" | "WS 2":
                if self.doors != int(command[-1]):
                    self.doors, self._doors_arrive = _DOORS_BETWEEN, (self.clock + self.door_time, int(command[-1]))
                return "WS A"
            case _ if name == "WS":
                return "WS L"
            case "I0":
                return self._command_list()
            case "I2":
                return f'I2 A "{self.model} {self.capacity + 9 * self.readability:f} g"'
            case "I3":
                return 'I3 A "1.00 1.0.0.0"'
            case "I4" | "@":
                return f'I4 A "{self.serial_number}"'
            case _:
                return self._preset_tare(command) if name == "TA" else "ES"

    def _command_list(self) -> str:
        levels = enumerate(map(str.split, _COMMANDS_BY_LEVEL))
        *more, last = (f'{level} "{each}"' for level, names in levels for each in names if each not in self._lacking)
        return self.reply_end.join([*(f"I0 B {each}" for each in more), f"I0 A {last}"])

    def _take_tare(self) -> str | None:
        """The status of a refusal, or None once the tare is stored."""
        if self.overloaded:
            return "+"
        if self.mass < self.zero_point:
            return "-"
        self.tare = self.gross
        return None

    def _take_zero(self) -> str | None:
        """The status of a refusal, or None once the zero is set."""
        if self.underloaded:
            return "-"
        if not self.within_zero_range:
            return "+"
        self.zero_point, self.tare = self.mass, Decimal(0)
        return None

    def _preset_tare(self, command: str) -> str:
        given = _PRESET_TARE.fullmatch(command)
        return self._reply("TA") if given and self.preset_tare(given[1], given[2]) else "TA L"

    def _weight_line(self) -> str:
        if self.frame is not None:
            return self.frame
        if self.overloaded or self.underloaded:
            return "S +" if self.overloaded else "S -"
        return f"S {'S' if self.stable else 'D'} {self._field(self.net)}"

    def _field(self, grams: Decimal) -> str:
        shown = self.in_unit(grams, self.unit)
        return f"{shown:>z10f} {self.unit}"
