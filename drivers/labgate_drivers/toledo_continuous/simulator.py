"""An indicator whose port is set to continuous output, and takes single-letter commands."""

from decimal import Decimal

from labgate.sdk import Setup
from labgate.sdk.simulation import BalanceSimulator, control


class ToledoSimulator(BalanceSimulator):
    def __init__(self, capacity: str = "3000", readability: str = "0.01") -> None:
        super().__init__(capacity, readability)
        self.checksum = False
        self.short_form = False
        self.takes_commands = True
        self._ready_at = 0.0
        self._print_requested = False

    def match(self, setup: Setup) -> None:
        self.checksum = setup.options.checksum

    @control
    def press_print(self) -> None:
        """Press the PRINT key, which marks the next frame."""
        self._print_requested = True

    @control
    def press_tare(self) -> None:
        """Press the tare key. The indicator tares once it is stable."""
        self.when_stable(self._take_tare)

    @control
    def power_cycle(self) -> None:
        """Switch off and on, which loses the tare. The zero is captured a second later."""
        self.reset()
        self._ready_at = self.clock + 1

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        return list(received.translate(None, b"\r\n").decode("latin-1")), b""

    def answer(self, command: str) -> None:
        match command if self.takes_commands else None:
            case "T":
                self.press_tare()
            case "Z":
                self.when_stable(self._take_zero)
            case "C":
                self.tare = Decimal(0)
            case "P":
                self.press_print()

    def tick(self, seconds: float) -> None:
        super().tick(seconds)
        if self.line_is_due():
            self.send(self._frame() if self.frame is None else self.frame.encode("latin-1"))
            self._print_requested = False

    def _take_tare(self) -> None:
        if self.gross >= 0 and not self.overloaded:
            self.tare = self.gross

    def _take_zero(self) -> None:
        if self.within_zero_range and not self.underloaded:
            self.zero_point, self.tare = self.mass, Decimal(0)

    def _frame(self) -> bytes:
        outside = self.overloaded or self.underloaded
        net = self.net
        decimals = max(0, -int(self.in_unit(self.readability, self.unit).normalize().as_tuple().exponent))
        negative = self.underloaded if outside else net < 0
        flags = (bool(self.tare), negative, outside, not self.stable, True, True, self.clock < self._ready_at)
        status_a = 0x28 + 2 + decimals
        status_b = sum(flag << bit for bit, flag in enumerate(flags))
        status_c = 0x20 + (self.unit == "g") + 8 * self._print_requested
        masses = (net,) if self.short_form else (net, self.tare)
        counts = (int(abs(self.in_unit(grams, self.unit)).scaleb(decimals)) for grams in masses)
        digits = "".join(f"{min(each, 999999):6}" for each in counts)
        frame = bytes((0x02, status_a, status_b, status_c)) + digits.encode() + b"\r"
        return frame + bytes([-sum(frame) % 128]) if self.checksum else frame
