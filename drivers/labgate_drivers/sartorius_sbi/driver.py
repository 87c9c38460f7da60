"""The SBI driver. The balance acknowledges nothing, and may or may not print by itself."""

import time
from collections import Counter
from contextlib import suppress

from labgate.sdk import (
    Acquire,
    Driver,
    Line,
    LineLink,
    Nameplate,
    NoReading,
    NoReply,
    Notice,
    Probe,
    Scale,
    Weight,
    WeightLines,
    is_weight_reply,
)
from labgate_drivers.sartorius_sbi.protocol import id_code, identity, parse

ESC = "\x1b"
LISTEN_FIRST = 0.6
IDENTITY_TIMEOUT = 0.6
REPEAT_PRINT_AFTER = 10.0


def _is_reading(line: str) -> bool:
    return is_weight_reply(parse(line))


class SbiLink(LineLink):
    """Knows whether a print request is still open, and whether the balance prints without one."""

    autoprints = False
    identifies = False
    requested_at: float | None = None

    async def query(self, command: str) -> str | None:
        """Older balances ignore these commands."""
        return await self.ask_optional(ESC + command, identity, timeout=IDENTITY_TIMEOUT)


async def identify(link: SbiLink) -> Nameplate:
    link.autoprints, link.requested_at = False, None
    with suppress(NoReply):
        await link.prompt(None, _is_reading, timeout=max(0, LISTEN_FIRST - link.quiet_for))
        link.autoprints = True
    if link.autoprints and not link.setup.serial_number:
        return Nameplate()

    model = await link.query("x1_")
    if model is None and not link.autoprints:
        await link.prompt(ESC + "P", _is_reading)
        model = await link.query("x1_")  # It may have been switched on between the two.
    link.identifies = model is not None
    if model is None and not link.setup.serial_number:
        return Nameplate()
    serial, software = await link.query("x2_"), await link.query("x3_")
    return Nameplate(model=model or "", serial_number=serial or "", software=software or "")


class Balance(Scale[SbiLink]):
    acknowledges = False

    def __init__(self, link: SbiLink) -> None:
        super().__init__(link)
        self._lines = WeightLines()
        self._requests = 1
        """The latest print request, and those before it that went unanswered."""
        self._lines_since_request: Counter[str] = Counter()
        self._reading_at = 0.0
        self._answer_is_unreadable = False

    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        reading = parse(frame)
        self._answer_is_unreadable |= reading is None
        if isinstance(reading, Weight | NoReading):
            self.link.requested_at, self._reading_at = None, time.monotonic()
            self._lines_since_request[id_code(frame) if isinstance(reading, Weight) else ""] += 1
            # An unanswered request may have switched autoprint off, and its repeat on again: listen before the next.
            self.link.autoprints |= self._has_streamed or self._requests > 1
        return self._lines.judge(frame, reading, self.link.arrived)

    async def request(self) -> Notice | None:
        link = self.link
        if await self._autoprint_awaits_stability():
            return Notice.SETTLING
        # A print request would switch autoprint off, so none is sent while lines flow.
        if link.autoprints and link.quiet_for < link.timeout:
            return None
        link.autoprints = False
        command = None
        if link.requested_at is None or time.monotonic() - link.requested_at > REPEAT_PRINT_AFTER:
            self._requests = 1 if link.requested_at is None else self._requests + 1
            command, link.requested_at = ESC + "P", time.monotonic()
            self._lines_since_request.clear()
        self._answer_is_unreadable = False
        try:
            await link.prompt(command, _is_reading)
        except NoReply:
            if self._answer_is_unreadable:  # It has printed, so it is not waiting for stability.
                raise
            # A balance that prints only at stability still gives its model meanwhile; a cut cable does not.
            if not link.identifies or await link.query("x1_") is None:
                raise
            return Notice.SETTLING if link.requested_at else None
        return None

    async def tare(self) -> None:
        await self.link.send(ESC + "T")

    async def zero(self) -> None:
        await self.link.send(ESC + "V")

    @property
    def _has_streamed(self) -> bool:
        # Each request gives each ID code once. One more may be the PRINT key; two more are autoprint.
        return max(self._lines_since_request.values(), default=0) > self._requests + 1

    async def _autoprint_awaits_stability(self) -> bool:
        """Autoprint that is set to "at stability" pauses while the load moves, but the balance still answers."""
        link, paused_at = self.link, self._reading_at
        paused = link.autoprints and self._has_streamed and link.quiet_for >= link.timeout
        if not paused or time.monotonic() - paused_at > REPEAT_PRINT_AFTER:
            return False
        return await link.query("x1_") is not None and self._reading_at == paused_at


DRIVER = Driver(
    name="sartorius-sbi",
    summary="Sartorius and Minebea Intec balances (SBI)",
    capabilities={"CurrentWeight": Balance},
    line=Line(9600, "8O1"),
    link=SbiLink,
    identify=identify,
    acquire=(Acquire.POLL, Acquire.STREAM, Acquire.LISTEN, Acquire.PRINT),
    period=0.2,
    simulator="labgate_drivers.sartorius_sbi.simulator:SbiSimulator",
    basis="manuals, captures, other drivers",
    probe=Probe(b"\x1bx2_\r\n", "reads the serial number", rb" *[0-9]{6,12} *\r\n"),
)
