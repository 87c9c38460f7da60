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
    Polling,
    Probe,
    Refused,
    Scale,
    Weight,
    WeightLines,
    is_weight_reply,
)
from labgate_drivers.and_standard.protocol import (
    AK,
    UNKNOWN_COMMAND,
    error_code,
    holds_parity_bits,
    identity,
    is_item_code,
    parse,
    preset_command,
)

BLOCK_GAP = 0.08

_LEADING_AK = re.compile(rb"(?<![^\n\x06])\x06")
_REFUSALS = {"I": Busy, "E02": Busy, "E11": Busy, "E07": OutOfRange}


class AndOptions(Options):
    tare_command: Literal["T", "R", "Z"] = "T"
    zero_command: Literal["R", "Z"] = "R"


class AndLink(LineLink):
    """A line ends in CR LF or in CR alone, and an AK may have no ending at all."""

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        return super().split(_LEADING_AK.sub(b"\x06\n", received.replace(b"\r", b"\n")))

    async def prompt_reading(self, command: str) -> str:
        """Returns the line that answers, which has gone to the listener too."""
        lines: list[str] = []

        def is_answer(line: str) -> bool:
            lines.append(line)
            return _is_reading(line)

        await self.prompt(command, is_answer)
        return lines[-1]

    async def request_weight(self) -> None:
        """A counting scale answers with a block, whose weight follows its count."""
        reading = parse(await self.prompt_reading("Q"))
        if isinstance(reading, Weight) and reading.unit == "pcs":
            async for _ in Polling(self.brief_timeout, every=BLOCK_GAP / 2):
                if self.quiet_for >= BLOCK_GAP:
                    return


def _is_reading(line: str) -> bool:
    if holds_parity_bits(line):
        raise InstrumentError("parity mismatch: the balance sends 7 data bits and parity, but the port reads 8")
    return is_weight_reply(parse(line))


def _tare_reply(line: str) -> Weight | str | None:
    reading = parse(line)
    return reading if isinstance(reading, Weight) and reading.basis is Basis.TARE else error_code(line)


async def identify(link: AndLink) -> Nameplate:
    await link.request_weight()
    timeout = None if link.setup.serial_number else link.brief_timeout
    serial = await link.ask_optional("?SN", partial(identity, "SN"), timeout=timeout)
    if serial is None:
        return Nameplate()
    model = await link.ask_optional("?TN", partial(identity, "TN"))
    return Nameplate(model=model or "", serial_number=serial)


class Balance(Scale[AndLink]):
    acknowledges = False

    def __init__(self, link: AndLink) -> None:
        super().__init__(link)
        self._lines, self._previous = WeightLines(), ""
        self._tells_tare = False
        self._late_refusal: NoReading | None = None

    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        reading, previous, self._previous = parse(frame), self._previous, frame
        if reading is None and is_item_code(frame, previous):
            return Notice.IGNORED
        if error_code(frame) == "E11":
            self._late_refusal = NoReading(Fault.ERROR, "E11: too unstable to tare or zero")
        return self._lines.judge(frame, reading, self.link.arrived)

    async def request(self) -> NoReading | None:
        # It comes long after the AK, and the next weight would hide it from the command that waits.
        refusal, self._late_refusal = self._late_refusal, None
        if refusal is None:
            await self.link.request_weight()
        return refusal

    async def stream(self) -> bool:
        try:
            return error_code(await self.link.prompt_reading("SIR")) not in UNKNOWN_COMMAND
        except NoReply:  # Platform and counting scales have no `SIR`.
            await self.link.request_weight()
            return False

    async def read_tare(self) -> Mass | None:
        tare = await self.link.ask("?PT", _tare_reply, timeout=None if self._tells_tare else self.link.brief_timeout)
        self._tells_tare = True
        return Mass(tare.value, tare.unit) if isinstance(tare, Weight) and tare.unit else None

    async def tare(self) -> None:
        await self._command(self.link.setup.options.tare_command, option="tare_command")

    async def zero(self) -> None:
        await self._command(self.link.setup.options.zero_command, option="zero_command")

    async def preset_tare(self, tare: Mass) -> None:
        acknowledged, stored = await self._command(preset_command(tare)), None
        with suppress(NoReply):
            stored = await self.read_tare()
        # The stored value goes before an AK, which may be the second one of an earlier command.
        if not (_rounds_to(tare, stored) if stored else acknowledged):
            raise NoReply(f"the tare does not read back as {tare.value:f} {tare.unit}")

    async def _command(self, command: str, option: str = "") -> bool:
        """Whether it was acknowledged. With `erCd` at 0, neither that nor a refusal is ever sent."""
        self._late_refusal = None
        reply = await self.link.ask_optional(
            command, lambda line: line if line in (AK, command) or error_code(line) else None
        )
        if reply and isinstance(refusal := parse(reply), NoReading):
            code = error_code(reply) or ""
            remedy = f"; try another `{option}` in the options" if option and code in UNKNOWN_COMMAND else ""
            raise _REFUSALS.get(code, Refused)(f"the balance refused {command!r}: {refusal.detail}{remedy}")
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
    basis="manuals, captures, other drivers",
    probe=Probe(b"Q\r\n", "reads one weight"),
)
