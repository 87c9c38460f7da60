"""An invented moisture analyser, which prints a report and takes no commands."""

from decimal import Decimal, InvalidOperation
from pathlib import Path

from labgate.sdk.simulation import Simulator, control

WET_WEIGHT = Decimal("5.000")


class MoistureAnalyser(Simulator):
    def __init__(self) -> None:
        super().__init__()
        self._sample, self._moisture = "S-001", Decimal("12.50")

    def answer(self, command: str) -> None:
        pass

    def perform(self) -> None:
        self.press_print()

    @control
    def dry(self, sample: str, moisture: str) -> None:
        """Measure a sample with this moisture in per cent, and print its report."""
        try:
            self._sample, self._moisture = sample, Decimal(moisture).quantize(Decimal("0.01"))
        except InvalidOperation:
            raise ValueError(f"{moisture} is no number") from None
        self.press_print()

    @control
    def press_print(self) -> None:
        """Print the last report."""
        lines = [
            "MOISTURE DETERMINATION",
            f"Sample ID   {self._sample:>12}",
            "Drying temp.      105 °C",
            f"Wet weight  {WET_WEIGHT:>10} g",
            f"Dry weight  {WET_WEIGHT * (1 - self._moisture / 100):>10.3f} g",
            f"Result      {self._moisture:>8} %MC",
            "--------- END ----------",
        ]
        self.send("".join(f"{each}\r\n" for each in lines).encode("cp1252", "replace") + b"\f")

    @control
    def print_file(self, path: str) -> None:
        """Send the bytes of a saved printout."""
        try:
            self.send(Path(path).read_bytes())
        except OSError as error:
            raise ValueError(f"{path}: {error.strerror}") from None
