"""The Ohaus driver. It sends nothing that starts with `C`, `L` or ESC: those begin a calibration or a factory reset."""

from collections import deque
from contextlib import suppress
from decimal import Decimal

from labgate.sdk import (
    Acquire,
    Basis,
    Driver,
    Fault,
    InstrumentError,
    Line,
    Mass,
    Nameplate,
    NoReading,
    NoReply,
    Notice,
    Polling,
    Refused,
    Scale,
    Weight,
    WeightLines,
    is_near_zero,
    is_weight_reply,
)
from labgate_drivers.ohaus.link import OhausLink, OhausOptions
from labgate_drivers.ohaus.printout import Printout, shows_tare
from labgate_drivers.ohaus.protocol import ACCEPTED, REFUSED, is_words, serial_number, version

FIRST_PRINT_TIMEOUT = 1.0


async def identify(link: OhausLink) -> Nameplate:
    immediate = await link.probe("IP")
    if not immediate:
        printed = await link.probe("P", FIRST_PRINT_TIMEOUT)
        if printed is None:
            raise NoReply("no reply to 'IP' or 'P'")
        if not printed:
            raise InstrumentError("the balance answers ES to 'P': if it is set to MT-SICS, use the driver mt-sics")
        immediate = await link.probe("IP")  # It may have been switched on between the two.
    link.is_current, link.is_older = bool(immediate), immediate is None
    if link.is_older and not link.setup.serial_number:
        return Nameplate()
    timeout = None if link.setup.serial_number else link.brief_timeout
    serial = await link.ask_optional("PSN", serial_number, timeout=timeout)
    if serial is None:
        return Nameplate()
    return Nameplate(serial_number=serial, software=await link.ask_optional("PV", version) or "")


class Balance(Scale[OhausLink]):
    acknowledges = False

    def __init__(self, link: OhausLink) -> None:
        super().__init__(link)
        self._lines, self._printout = WeightLines(), Printout()
        self._since_request: deque[Weight] = deque(maxlen=4)
        self._unit: str | None = None
        self._was_refused = self._is_not_always_net = False
        self._refused_polls = 0
        self._unread = ""

    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        reading = self._lines.judge(frame, self.link.parse(frame), self.link.arrived)
        self._unread = frame if reading is None else self._unread
        self._was_refused |= frame.strip() == REFUSED
        if not isinstance(reading, Weight):
            return reading
        self._unit = reading.unit or self._unit
        self._is_not_always_net |= reading.basis is not Basis.NET
        self._since_request.append(reading)
        is_restated = not self.link.setup.prints and self._printout.restates_result(reading, self.link.arrived)
        return Notice.IGNORED if is_restated else reading

    async def request(self) -> NoReading | None:
        self._refused_polls = self._refused_polls + 1 if self._was_refused else 0
        self._was_refused = False
        if self._refused_polls > 1:  # A line that came unasked had passed for the answer to `IP`.
            self.link.is_current = False
        self._printout.expect()
        self._since_request.clear()
        self._unread = ""
        try:
            await self.link.prompt("IP" if self.link.is_current else "P", self.link.is_reading)
        except NoReply:
            if not is_words(self._unread):
                raise
            return NoReading(Fault.BUSY, f"it answers {self._unread.strip()[:40]!r}")
        return None

    async def tare(self) -> None:
        await self._command("T")

    async def zero(self) -> None:
        showed_zero = any(is_near_zero(each.value) for each in self._since_request if is_weight_reply(each))
        await self._command("Z")
        if showed_zero and self.link.is_older:
            raise NoReply("the balance showed zero already, and seems too old to take this command")
        if self._is_not_always_net:
            await self._await_end_of_tare()

    async def clear_tare(self) -> None:
        await self._store_tare("0")

    async def preset_tare(self, tare: Mass) -> None:
        # Some models take the number in grams, and others in the display's unit.
        if tare.value and not tare.unit == self._unit == "g":
            raise Refused("a preset tare needs the balance to show grams; nothing was sent")
        before = [each.value for each in self._since_request]
        if not await self._store_tare(f"{tare.value:f}") and tare.value:
            await self._await_tare(before)

    async def _await_tare(self, before: list[Decimal]) -> None:
        """A model that lacks the command may pass over it in silence."""
        async for _ in Polling(self.link.setup.settle_timeout, every=0.2):
            with suppress(NoReply):
                await self.request()
                await self.link.end_of_printout()
                after = [each.value for each in self._since_request]
                if shows_tare(self._since_request) or (before and after and after != before):
                    return
        raise NoReply("the weight has not been seen to change, so the balance may not have taken the tare")

    async def _await_end_of_tare(self) -> None:
        """A tared balance shows zero whether or not it has taken `Z`."""
        async for _ in Polling(self.link.setup.settle_timeout, every=0.2):
            with suppress(NoReply):  # It may say nothing until it has settled.
                status = await self.request()
                await self.link.end_of_printout()
                if not status and not shows_tare(self._since_request):
                    return
        raise NoReply("the balance is still tared, so its zero has not been seen to change")

    async def _store_tare(self, number: str) -> bool:
        if not self.link.is_current:
            raise Refused("this balance has no command to preset or clear its tare; nothing was sent")
        return await self._command(f"{number}T")

    async def _command(self, command: str) -> bool:
        """Whether it was acknowledged."""
        reply = await self.link.ask_optional(
            command, lambda line: line.strip() if line.strip() in (ACCEPTED, REFUSED) else None
        )
        if reply == REFUSED:
            raise Refused(f"the balance answered ES to {command!r}")
        return reply == ACCEPTED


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
    basis="manuals, captures, other drivers",
)
