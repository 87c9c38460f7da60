"""A New Era NE-1000 syringe pump: its serial port, its keypad, and the things that go wrong with it."""

import binascii
import math
import re
from fractions import Fraction
from typing import TypeVar

from labgate.sdk import Setup
from labgate.sdk.simulation import Simulator, control
from labgate_drivers.new_era_pump.simulated_commands import Commands, Rejected, number
from labgate_drivers.new_era_pump.simulated_drive import Drive

T = TypeVar("T")

_STX, _ETX = b"\x02", b"\x03"
_DAMAGED = "\ufffd"  # Ends a command whose checksum was wrong.


class PumpSimulator(Simulator):
    """`heard` has each command with its address, in capitals and without spaces: `0RUN`.

    A mishap strikes once, at the next command that starts with the given text.
    """

    def __init__(self, address: int = 0) -> None:
        super().__init__()
        self.address = address
        self.version = "NE1000V3.928"
        self.drive = Drive()
        self.drive.alarm = "R"
        self.link_timeout = 0
        """In real seconds, whatever the time scale. 0 is Basic mode."""
        self._commands = Commands(self.drive)
        self._unheard_for: float | None = None
        self._announced = False
        self._lost: dict[str, bool] = {}
        self._late: dict[str, float] = {}
        self._changed: dict[str, str] = {}

    def match(self, setup: Setup) -> None:
        self.address = setup.address

    @control
    def press_start_stop(self) -> None:
        """Press the start/stop key: start, pause or resume."""
        self._commands.obey("RUN" if self.drive.status in "SPU" else "STP")

    @control
    def cancel(self) -> None:
        """End the program at the keypad, and go back to phase 1."""
        self.drive.end()

    @control
    def stall(self) -> None:
        """Block the motor, if it is turning. That pauses the program, with an alarm."""
        if self.drive.moving:
            self.drive.paused, self.drive.alarm = True, "S"

    @control
    def power_cycle(self) -> None:
        """Switch off and on. The run and the totals are lost; the program and the settings stay."""
        self.drive.end("R")
        self.drive.clear_totals()
        self._unheard_for, self._announced = None, False

    @control
    def lose_command(self, command: str) -> None:
        """Neither carry out nor answer the next such command."""
        self._lost[command.upper()] = True

    @control
    def lose_reply(self, command: str) -> None:
        """Carry out the next such command, and do not answer."""
        self._late[command.upper()] = math.inf

    @control
    def delay_reply(self, command: str, seconds: str | float) -> None:
        """Carry out the next such command, and answer this much later."""
        self._late[command.upper()] = float(seconds)

    @control
    def mishear(self, command: str, other: str) -> None:
        """Take the next such command for another, so that a different value is stored."""
        self._changed[command.upper()] = other.upper()

    def step(self, received: bytes, seconds: float) -> bytes:
        with self.lock:
            if self._unheard_for is not None:
                self._unheard_for += seconds
            return super().step(received, seconds)

    def tick(self, seconds: float) -> None:
        self.drive.advance(Fraction(round(seconds * 1e6), 10**6))
        if self.link_timeout and (self._unheard_for or 0) > self.link_timeout:
            self._unheard_for = None
            self.drive.end("T")
        if self.link_timeout and self.drive.alarm and not self._announced:
            self._announced = True
            self.send(self._frame(f"A?{self.drive.alarm}"))

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        commands = []
        while mark := re.search(b"[\x02\r]", received):
            if mark[0] == b"\r":
                text, received = received[: mark.start()], received[mark.end() :]
                if not self.link_timeout:
                    commands.append(_plain(text))
                continue
            received = received[mark.start() :]
            if len(received) < 2 or len(received) <= received[1]:
                break
            packet, received = received[2 : received[1] + 1], received[received[1] + 1 :]
            text = packet[:-3]
            commands.append(_plain(text) + ("" if packet[-3:] == _checksum(text) + _ETX else _DAMAGED))
        return commands, received

    def answer(self, command: str) -> None:
        text = command.removeprefix("*").lstrip("0123456789")
        if not command.startswith("*") and int(command.removesuffix(text)[:9] or 0) != self.address:
            return
        if _strikes(self._lost, text):
            return
        late = _strikes(self._late, text) or 0
        reply = self._reply(_strikes(self._changed, text) or text)
        if late != math.inf:
            self.delay, usual = self.delay + late, self.delay
            self.send(self._frame(reply))
            self.delay = usual

    def _reply(self, command: str) -> str:
        if command.endswith(_DAMAGED):
            return f"{self.drive.status}?COM"
        self._unheard_for = 0.0
        if alarm := self.drive.alarm:
            self.drive.alarm, self._announced = "", False
            return f"A?{alarm}"
        try:
            data = self._obey(command)
        except Rejected as error:
            data = str(error)
        return self.drive.status + data

    def _obey(self, command: str) -> str:
        match command[:3], command[3:]:
            case "", _:
                pass
            case "VER", "":
                return self.version
            case "SAF", "":
                return str(self.link_timeout)
            case "SAF", seconds:
                self.link_timeout = int(number(seconds, range(256)))
            case "ADR", "":
                return f"{self.address:02}"
            case "ADR", address:
                self.address = int(number(address, range(100)))
            case _:
                return self._commands.obey(command)
        return ""

    def _frame(self, reply: str) -> bytes:
        text = f"{self.address:02}{reply}".encode()
        return _STX + (bytes([len(text) + 4]) + text + _checksum(text) if self.link_timeout else text) + _ETX


def _plain(text: bytes) -> str:
    return b"".join(text.upper().split()).decode("latin-1")


def _checksum(text: bytes) -> bytes:
    return binascii.crc_hqx(text, 0).to_bytes(2)


def _strikes(mishaps: dict[str, T], command: str) -> T | None:
    """Uses up the mishap that waits for this command."""
    start = next((start for start in mishaps if command.startswith(start)), None)
    return None if start is None else mishaps.pop(start)
