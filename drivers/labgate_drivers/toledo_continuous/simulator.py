"""An indicator whose port is set to continuous output, and takes single-letter commands."""

from decimal import Decimal

from labgate.sdk.simulation import BalanceSimulator, control

_PER_GRAM = {"g": Decimal(1), "kg": Decimal("1e-3")}


class ToledoSimulator(BalanceSimulator):
    def __init__(self, capacity: str = "3000", readability: str = "0.01") -> None:
        super().__init__(capacity, readability)
        self.unit = "g"
        """g or kg."""
        self.frame: bytes | None = None
        """Sent in place of every frame."""
        self.checksum = False
        self.short_form = False
        self.takes_commands = True
        self.interval = 0.1
        self._next_frame_at = self._ready_at = 0.0
        self._key: str | None = None
        self._print_requested = False

    @control
    def press_print(self) -> None:
        """Press the PRINT key, which marks the next frame."""
        self._print_requested = True

    @control
    def press_tare(self) -> None:
        """Press the tare key. The indicator tares once it is stable."""
        self._key = "T"

    @control
    def power_cycle(self) -> None:
        """Switch off and on, which loses the tare. The zero is captured a second later."""
        self.tare, self._key, self._ready_at = Decimal(0), None, self.clock + 1

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        return list(received.translate(None, b"\r\n").decode("latin-1")), b""

    def answer(self, command: str) -> None:
        match command if self.takes_commands else None:
            case "T" | "Z":
                self._key = command
            case "C":
                self.tare = Decimal(0)
            case "P":
                self.press_print()

    def tick(self, seconds: float) -> None:
        if self._key and self.stable:
            if self._key == "T" and self.gross >= 0 and not self.overloaded:
                self.tare = self.gross
            elif self._key == "Z" and self.within_zero_range:
                self.zero_point, self.tare = self.mass, Decimal(0)
            self._key = None
        if self.clock >= self._next_frame_at:
            self._next_frame_at = self.clock + self.interval
            self.send(self._frame() if self.frame is None else self.frame)
            self._print_requested = False

    def _frame(self) -> bytes:
        outside = self.overloaded or self.underloaded
        net, per_gram = self.net, _PER_GRAM[self.unit]
        decimals = max(0, -int((self.readability * per_gram).normalize().as_tuple().exponent))
        negative = self.underloaded if outside else net < 0
        flags = (bool(self.tare), negative, outside, not self.stable, True, True, self.clock < self._ready_at)
        status_a = 0x28 + 2 + decimals
        status_b = sum(flag << bit for bit, flag in enumerate(flags))
        status_c = 0x20 + (self.unit == "g") + 8 * self._print_requested
        masses = (net,) if self.short_form else (net, self.tare)
        digits = "".join(f"{min(int(abs(grams * per_gram).scaleb(decimals)), 999999):6}" for grams in masses)
        frame = bytes((0x02, status_a, status_b, status_c)) + digits.encode() + b"\r"
        return frame + bytes([-sum(frame) % 128]) if self.checksum else frame
