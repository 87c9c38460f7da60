"""A hand-held scanner."""

from labgate.sdk import Setup
from labgate.sdk.simulation import Simulator, control


class ScannerSimulator(Simulator):
    def __init__(self) -> None:
        super().__init__()
        self.suffix = b"\r"
        self._performed = 0

    def match(self, setup: Setup) -> None:
        self.suffix = b"\r" if setup.options.line_end else b""

    @control
    def scan(self, code: str) -> None:
        """Read a barcode."""
        self.send(code.encode() + self.suffix)

    @control
    def press_print(self) -> None:
        """Pull the trigger on the code S-001."""
        self.scan("S-001")

    def perform(self) -> None:
        self._performed += 1
        self.scan(f"S-{self._performed:03}")

    def answer(self, command: str) -> None:
        """It takes no commands."""
