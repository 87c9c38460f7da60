"""The Ohaus driver. It sends nothing that starts with `C`, `L` or ESC: those begin a calibration or a factory reset."""

from contextlib import suppress
from typing import Literal

import anyio

from labgate.sdk import (
    Acquire,
    Driver,
    InstrumentError,
    Line,
    LineLink,
    Mass,
    Nameplate,
    NoReading,
    NoReply,
    Notice,
    Options,
    Refused,
    Scale,
    Weight,
    tells_load,
)
from labgate_drivers.ohaus.protocol import ACCEPTED, REFUSED, parse, serial_number, version

BRIEFLY = 0.4
"""The wait for a reply that many balances never send."""
FIRST_PRINT_TIMEOUT = 0.7
PRINTOUT_GAP = 0.08


class OhausOptions(Options):
    numeric_only: Literal["g", "kg", "mg", "ct", "lb", "oz", "ozt", "dwt"] | None = None
    """The display's unit, for a balance that is set to print none."""


class OhausLink(LineLink):
    """Knows which generation of commands the balance takes."""

    is_current = True

    def parse(self, line: str) -> Weight | NoReading | Notice | None:
        return parse(line, self.setup.options.numeric_only)

    def is_reading(self, line: str) -> bool:
        return tells_load(self.parse(line))

    async def probe(self, command: str, timeout: float) -> bool | None:
        """True if a reading follows, False if the command is refused, and None if it is ignored."""
        try:
            reply = await self.ask(command, lambda line: line if self.is_reading(line) else None, timeout=timeout)
        except NoReply:
            return None
        # The other lines of a printout must not answer the next command. A stream may never pause.
        with anyio.move_on_after(BRIEFLY):
            while self.quiet_for < PRINTOUT_GAP:
                await anyio.sleep(PRINTOUT_GAP / 2)
        return reply.strip() != REFUSED


async def identify(link: OhausLink) -> Nameplate:
    immediate = await link.probe("IP", BRIEFLY)
    if not immediate:
        printed = await link.probe("P", FIRST_PRINT_TIMEOUT)
        if printed is None:
            raise NoReply("no reply to 'IP' or 'P'")
        if not printed:
            raise InstrumentError("the balance answers ES to 'P': if it is set to MT-SICS, use the driver mt-sics")
        immediate = await link.probe("IP", BRIEFLY)  # It may have been switched on between the two.
    link.is_current = bool(immediate)
    serial = software = ""
    if immediate is not None or link.setup.serial_number:
        with suppress(NoReply):
            serial = await link.ask("PSN", serial_number, timeout=None if link.setup.serial_number else BRIEFLY)
            software = await link.ask("PV", version, timeout=BRIEFLY)
    return Nameplate(serial_number=serial, software=software)


class Balance(Scale[OhausLink]):
    acknowledges = False
    _unit: str | None = None
    _was_refused = False
    _refused_polls = 0

    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        reading = self.link.parse(frame)
        if isinstance(reading, Weight):
            self._unit = reading.unit or self._unit
        self._was_refused |= frame.strip() == REFUSED
        return reading

    async def request(self) -> None:
        self._refused_polls, self._was_refused = self._refused_polls + 1 if self._was_refused else 0, False
        if self._refused_polls > 1:  # A line that came unasked had passed for the answer to `IP`.
            self.link.is_current = False
        await self.link.prompt("IP" if self.link.is_current else "P", self.link.is_reading)

    async def tare(self) -> None:
        await self._command("T")

    async def zero(self) -> None:
        await self._command("Z")

    async def clear_tare(self) -> None:
        await self._store_tare("0")

    async def preset_tare(self, tare: Mass) -> None:
        # Some models take the number in grams, and others in the display's unit.
        if tare.value and not tare.unit == self._unit == "g":
            raise Refused("a preset tare needs the balance to show grams; nothing was sent")
        await self._store_tare(f"{tare.value:f}")

    async def _store_tare(self, number: str) -> None:
        if not self.link.is_current:
            raise Refused("this balance has no command to preset or clear its tare; nothing was sent")
        await self._command(f"{number}T")

    async def _command(self, command: str) -> None:
        with suppress(NoReply):
            reply = await self.link.ask(
                command, lambda line: line.strip() if line.strip() in (ACCEPTED, REFUSED) else None, timeout=BRIEFLY
            )
            if reply == REFUSED:
                raise Refused(f"the balance answered ES to {command!r}")


DRIVER = Driver(
    name="ohaus",
    summary="Ohaus balances and indicators, in their own print formats",
    capabilities={"CurrentWeight": Balance},
    line=Line(9600, "8N1"),
    link=OhausLink,
    identify=identify,
    acquire=(Acquire.POLL, Acquire.STREAM, Acquire.LISTEN, Acquire.PRINT),
    period=0.2,
    options=OhausOptions,
    simulator="labgate_drivers.ohaus.simulator:OhausSimulator",
)
