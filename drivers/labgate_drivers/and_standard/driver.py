"""The A&D driver. It never sends `P`, which is the ON/OFF key here."""

import re
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Literal

from labgate.sdk import (
    Acquire,
    Basis,
    Busy,
    Driver,
    Fault,
    InstrumentError,
    Line,
    LineLink,
    Mass,
    Nameplate,
    NoReading,
    NoReply,
    Notice,
    Options,
    OutOfRange,
    Refused,
    Scale,
    Weight,
    is_weight_reply,
)
from labgate_drivers.and_standard.protocol import AK, error_code, holds_parity_bits, identity, parse, preset_command

BRIEFLY = 0.4
"""The wait for a reply that many balances never send."""

_LEADING_AK = re.compile(rb"(?<![^\n\x06])\x06")
_REFUSALS = {"E02": Busy, "E11": Busy, "E07": OutOfRange}


class AndOptions(Options):
    tare_command: Literal["T", "R"] = "T"


class AndLink(LineLink):
    """A line ends in CR LF or in CR alone, and an AK may have no ending at all."""

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        return super().split(_LEADING_AK.sub(b"\x06\n", received.replace(b"\r", b"\n")))


def _is_reading(line: str) -> bool:
    if holds_parity_bits(line):
        raise InstrumentError("parity mismatch: the balance sends 7 data bits and parity, but the port reads 8")
    return is_weight_reply(parse(line))


def _tare_reply(line: str) -> Weight | str | None:
    reading = parse(line)
    return reading if isinstance(reading, Weight) and reading.basis is Basis.TARE else error_code(line)


async def identify(link: AndLink) -> Nameplate:
    await link.prompt("Q", _is_reading)
    serial = model = ""
    timeout = None if link.setup.serial_number else BRIEFLY
    with suppress(NoReply):
        serial = await link.ask("?SN", partial(identity, "SN"), timeout=timeout)
        model = await link.ask("?TN", partial(identity, "TN"), timeout=BRIEFLY)
    return Nameplate(model=model, serial_number=serial)


class Balance(Scale[AndLink]):
    acknowledges = False
    _tells_tare = False
    _late_refusal: NoReading | None = None

    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        reading = parse(frame)
        if error_code(frame) == "E11":
            self._late_refusal = NoReading(Fault.ERROR, "E11: too unstable to tare or zero")
        return reading

    async def request(self) -> NoReading | None:
        # It comes long after the AK, and the next weight would hide it from the command that waits.
        refusal, self._late_refusal = self._late_refusal, None
        if refusal is None:
            await self.link.prompt("Q", _is_reading)
        return refusal

    async def stream(self) -> None:
        await self.link.prompt("SIR", _is_reading)

    async def read_tare(self) -> Mass | None:
        tare = await self.link.ask("?PT", _tare_reply, timeout=None if self._tells_tare else BRIEFLY)
        self._tells_tare = True
        return Mass(tare.value, tare.unit) if isinstance(tare, Weight) and tare.unit else None

    async def tare(self) -> None:
        await self._command(self.link.setup.options.tare_command)

    async def zero(self) -> None:
        await self._command("R")

    async def preset_tare(self, tare: Mass) -> None:
        acknowledged, stored = await self._command(preset_command(tare)), None
        with suppress(NoReply):
            stored = await self.read_tare()
        # The stored value goes before an AK, which may be the second one of an earlier command.
        if not (_rounds_to(tare, stored) if stored else acknowledged):
            raise NoReply(f"the tare does not read back as {tare.value:f} {tare.unit}")

    async def _command(self, command: str) -> bool:
        """Whether it was acknowledged. With `erCd` at 0, neither that nor a refusal is ever sent."""
        self._late_refusal = None
        try:
            reply = await self.link.ask(
                command, lambda line: line if line in (AK, command) or error_code(line) else None, timeout=BRIEFLY
            )
        except NoReply:
            return False
        refusal = parse(reply)
        if isinstance(refusal, NoReading):
            raise _REFUSALS.get(error_code(reply) or "", Refused)(f"the balance refused {command!r}: {refusal.detail}")
        return reply == AK


def _rounds_to(tare: Mass, stored: Mass) -> bool:
    last_digit = Decimal(1).scaleb(int(stored.value.as_tuple().exponent))
    return stored.unit == tare.unit and abs(stored.value - tare.value) < last_digit


DRIVER = Driver(
    name="and-standard",
    summary="A&D balances, and indicators that use their standard format",
    capabilities={"CurrentWeight": Balance},
    line=Line(2400, "7E1"),
    link=AndLink,
    identify=identify,
    acquire=(Acquire.POLL, Acquire.STREAM, Acquire.LISTEN, Acquire.PRINT),
    period=0.2,
    options=AndOptions,
    simulator="labgate_drivers.and_standard.simulator:AndSimulator",
)
