"""A Haas mill with the classic control: its panel, its queries, and programs going in and out."""

from labgate.sdk import Setup
from labgate.sdk.simulation import Simulator, control

_XON, _DC2, _XOFF, _DC4 = b"\x11", b"\x12", b"\x13", b"\x14"


class HaasSimulator(Simulator):
    """`heard` has each line that came while it was not receiving. `taken` has the bytes of the latest transfer."""

    def __init__(self) -> None:
        super().__init__()
        self.serial_number, self.software, self.model = "1093228", "VER M18.24B", "VF2D"
        self.programs = {"O00110": b"O00110 (DEMO)\r\nG04 P1.\r\nM30\r\n"}
        self.program, self.mode, self.parts = "O00110", "MEM", 4523
        self.condition = "IDLE"
        self.cycle_seconds = 20.0
        self.answers_in_cycle = False
        """Whether queries other than Q500 get their answer in a cycle."""
        self.is_receiving = False
        self.taken = b""
        self.xoff_at: int | None = None
        """It sends XOFF once it has taken so many bytes."""
        self.overrun = 0
        """The bytes that have come since its latest XOFF, and before XON."""
        self.characters_per_second = 870.0
        self._remaining = self._allowance = 0.0
        self._is_full = self._is_held = False
        self._outgoing = b""

    def match(self, setup: Setup) -> None:
        self.serial_number = setup.serial_number or self.serial_number

    @control
    def cycle_start(self) -> None:
        """Press CYCLE START: run the selected program, or go on after a feed hold."""
        if self.condition == "IDLE" and self.mode in ("MEM", "MDI") and not self.is_receiving:
            self.condition, self._remaining = "BUSY", self.cycle_seconds
        elif self.condition == "FEED HOLD":
            self.condition = "BUSY"

    @control
    def feed_hold(self) -> None:
        """Press FEED HOLD."""
        if self.condition == "BUSY":
            self.condition = "FEED HOLD"

    @control
    def finish(self) -> None:
        """Let the running program reach its M30 now."""
        if self.condition == "BUSY":
            self.condition, self.parts = "IDLE", self.parts + 1

    @control
    def reset(self) -> None:
        """Press RESET: end the cycle, the alarm or the transfer."""
        self.condition, self.is_receiving, self._outgoing = "IDLE", False, b""
        if self._is_full:
            self.xon()

    @control
    def alarm(self) -> None:
        """Raise an alarm, which ends the cycle and stays until RESET."""
        self.condition = "ALARM ON"

    @control
    def set_mode(self, *words: str) -> None:
        """Press a mode key, outside a cycle: MEM, MDI, JOG, ZERO RET or another."""
        if not words:
            raise ValueError("no mode")
        if not self._in_cycle:
            self.mode = " ".join(words).upper()

    @control
    def select(self, program: str) -> None:
        """Select a program by its number, outside a cycle."""
        if not self._in_cycle:
            self.program = _name(program)

    @control
    def press_receive(self) -> None:
        """Wait for a program. Queries go unanswered until its closing % or RESET."""
        if not self._in_cycle:
            self.is_receiving, self.taken = True, b""

    @control
    def press_send(self, program: str = "") -> None:
        """Send a stored program, or the selected one, between DC2 and DC4."""
        name = _name(program or self.program)
        if name not in self.programs:
            raise ValueError(f"there is no {name}")
        self._outgoing, self._allowance = _DC2 + b"%\r\n" + self.programs[name] + b"%\r\n" + _DC4, 0

    @control
    def xoff(self) -> None:
        """Send XOFF, as when the buffer is full."""
        self._is_full, self.overrun = True, 0
        self.send(_XOFF)

    @control
    def xon(self) -> None:
        """Send XON."""
        self._is_full = False
        self.send(_XON)

    @control
    def dprnt(self, *words: str) -> None:
        """Print a line, as a program's DPRNT does."""
        self.send(" ".join(words) or "X 12.3456")

    def perform(self) -> None:
        self.cycle_start()

    def tick(self, seconds: float) -> None:
        if self.condition == "BUSY":
            self._remaining -= seconds
            if self._remaining <= 0:
                self.finish()
        if self._outgoing and not self._is_held:
            self._allowance += seconds * self.characters_per_second
            count, self._allowance = int(self._allowance), self._allowance % 1
            self.send(self._outgoing[:count])
            self._outgoing = self._outgoing[count:]

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        if _XON in received or _XOFF in received:
            self._is_held = received.rfind(_XOFF) > received.rfind(_XON)
            received = received.replace(_XON, b"").replace(_XOFF, b"")
        if self.is_receiving:
            received = self._take(received)
        *lines, rest = received.replace(b"\r", b"\n").split(b"\n")
        return [line.decode("latin-1") for line in lines if line], rest

    def answer(self, command: str) -> None:
        if not self._outgoing:
            self.send(f"\x02{self._reply(command)}\x17\r\n>".encode("latin-1", "replace"))

    @property
    def _in_cycle(self) -> bool:
        return self.condition in ("BUSY", "FEED HOLD")

    def _reply(self, command: str) -> str:
        if self.condition == "BUSY" and (command == "Q500" or not self.answers_in_cycle):
            return "STATUS, BUSY"
        return {
            "Q100": f"S/N, {self.serial_number}",
            "Q101": f"SOFTWARE, {self.software}",
            "Q102": f"MODEL, {self.model}",
            "Q104": f"MODE, ({self.mode})",
            "Q402": f"M30 #1, {self.parts}",
            "Q500": f"PROGRAM, {'MDI' if self.mode == 'MDI' else self.program}, {self.condition}, PARTS, {self.parts}",
        }.get(command, "UNKNOWN")

    def _take(self, received: bytes) -> bytes:
        """Gives back what follows the closing mark."""
        self.taken += received
        self.overrun += len(received) * self._is_full
        if self.xoff_at is not None and len(self.taken) >= self.xoff_at:
            self.xoff_at = None
            self.xoff()
        if self.taken.count(b"%") < 2:
            return b""
        _, text, rest = self.taken.split(b"%", 2)
        self.is_receiving, text = False, text.lstrip()
        if text[:1] == b"O" and (digits := text[1:].replace(b"(", b" ").split()) and digits[0].isdigit():
            self.programs[_name(digits[0].decode())] = text
        else:
            self.alarm()
        return rest


def _name(program: str) -> str:
    return f"O{int(program.upper().removeprefix('O')):05}"
