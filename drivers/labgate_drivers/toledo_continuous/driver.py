"""The Toledo continuous driver. The indicator sends unasked and answers nothing, so its frames confirm a command."""

from collections.abc import Callable
from decimal import Decimal

from labgate.sdk import (
    Acquire,
    Basis,
    Driver,
    Fault,
    Line,
    LineLink,
    NoReading,
    Notice,
    Options,
    OutOfRange,
    Scale,
    Weight,
    is_near_zero,
)
from labgate_drivers.toledo_continuous import protocol

CONFIRMING_FRAMES = 3
"""So many in a row, since one may be damaged, and the gateway serves a gross weight only after later frames."""


class ToledoOptions(Options):
    checksum: bool = False


class ToledoLink(LineLink):
    def split(self, received: bytes) -> tuple[list[str], bytes]:
        return protocol.split(received, self.setup.options.checksum)

    def parse(self, frame: str) -> Weight | NoReading | None:
        return protocol.parse(frame, self.setup.options.checksum)


def _is_tared(weight: Weight) -> bool:
    return bool(weight.stable) and is_near_zero(weight.value)


def _is_zeroed(weight: Weight) -> bool:
    tare = Decimal(0) if weight.basis is Basis.GROSS else weight.tare
    return bool(weight.stable) and tare is not None and is_near_zero(weight.value + tare)


def _is_cleared(weight: Weight) -> bool:
    return weight.basis is Basis.GROSS and not weight.tare


class Indicator(Scale[ToledoLink]):
    _had_tare_field = False
    _previous = ""

    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        previous, self._previous = self._previous, frame
        if protocol.is_trailer(frame, previous):
            return Notice.IGNORED
        reading = self.link.parse(frame)
        if isinstance(reading, Weight):
            had, self._had_tare_field = self._had_tare_field, reading.tare is not None
            if had and reading.tare is None:  # A full frame that lost six digits looks like a short one.
                return None
        return reading

    async def tare(self) -> None:
        await self._press("T", _is_tared)

    async def zero(self) -> None:
        await self._press("Z", _is_zeroed)

    async def clear_tare(self) -> None:
        await self._press("C", _is_cleared)

    async def _press(self, key: str, is_done: Callable[[Weight], bool]) -> None:
        in_a_row = 0

        def is_confirmed(frame: str) -> bool:
            nonlocal in_a_row
            reading = self.link.parse(frame)
            if reading == NoReading(Fault.OVERLOAD) and key != "C":
                raise OutOfRange("the indicator is overloaded")
            if reading:
                in_a_row = in_a_row + 1 if isinstance(reading, Weight) and is_done(reading) else 0
            return in_a_row >= CONFIRMING_FRAMES

        await self.link.prompt(key, is_confirmed, timeout=self.link.setup.settle_timeout)


DRIVER = Driver(
    name="toledo-continuous",
    summary="Mettler Toledo indicators with continuous output, and others that copy it",
    capabilities={"CurrentWeight": Indicator},
    line=Line(9600, "7E1"),
    link=ToledoLink,
    acquire=(Acquire.STREAM, Acquire.LISTEN),
    period=0.2,
    options=ToledoOptions,
    simulator="labgate_drivers.toledo_continuous.simulator:ToledoSimulator",
    basis="manuals",
)
