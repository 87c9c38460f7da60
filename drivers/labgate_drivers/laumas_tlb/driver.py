"""The Laumas TLB driver."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any

from labgate.sdk import (
    Basis,
    Busy,
    Driver,
    Fault,
    Line,
    Nameplate,
    NoReading,
    NoReply,
    OptionalQuestions,
    OutOfRange,
    Polling,
    Probe,
    Refused,
    Scale,
    Weight,
)
from labgate.sdk.modbus import ADDRESSES, ModbusLink, ModbusOptions
from labgate_drivers.laumas_tlb import protocol
from labgate_drivers.laumas_tlb.protocol import Command

CONFIRM_WITHIN = 3.0


class TlbLink(ModbusLink):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.questions = OptionalQuestions(self, partial(self.read_holding, *protocol.WEIGHING))


async def identify(link: TlbLink) -> Nameplate:
    identity = await link.questions.ask(protocol.IDENTITY, partial(link.read_holding, *protocol.IDENTITY))
    if identity is None:
        return Nameplate(manufacturer="Laumas")
    firmware, _, _, serial_number, _ = identity
    return Nameplate(manufacturer="Laumas", serial_number=str(serial_number), software=str(firmware))


def _gross(weight: Weight) -> Decimal:
    return weight.value + (weight.tare or 0) * (weight.basis is Basis.NET)


class Transmitter(Scale[ModbusLink]):
    _division = Decimal(0)
    _last_command = Command.NONE

    async def request(self) -> Weight | NoReading:
        try:
            registers = await self.link.read_holding(*protocol.WEIGHING)
        except Refused as refusal:
            return NoReading(Fault.BUSY if isinstance(refusal, Busy) else Fault.ERROR, str(refusal))
        reading = protocol.reading(registers)
        if isinstance(reading, Weight):
            self._division = protocol.division(registers)
        return reading

    async def tare(self) -> None:
        gross = _gross(await self._settled())
        if not gross:
            raise OutOfRange("the transmitter takes no tare while the gross weight is zero")

        def is_tared(weight: Weight) -> bool:
            off_by = min(abs(weight.value), abs((weight.tare or 0) - gross))
            return weight.basis is Basis.NET and off_by <= self._division

        await self._command(Command.TARE, is_tared)

    async def zero(self) -> None:
        await self._settled()
        await self._command(Command.ZERO, lambda weight: not _gross(weight))

    async def clear_tare(self) -> None:
        await self._command(Command.CLEAR_TARE, lambda weight: weight.basis is Basis.GROSS)

    async def _settled(self) -> Weight:
        """The transmitter would act on a moving load."""
        async for _ in Polling(self.link.setup.settle_timeout):
            reading = await self.request()
            if isinstance(reading, NoReading):
                refusal = OutOfRange if reading.fault in (Fault.OVERLOAD, Fault.UNDERLOAD) else Refused
                raise refusal(f"the transmitter is {reading}")
            if reading.stable:
                return reading
        raise Busy("the load did not settle; nothing was sent")

    async def _command(self, command: Command, is_done: Callable[[Weight], bool]) -> None:
        """The reply says only that the write arrived, so the weight has to show the rest."""
        if command is self._last_command:  # Some firmware acts only when the register changes.
            with suppress(Refused):
                await self.link.write_registers(protocol.COMMAND, [Command.NONE])
        self._last_command = command
        await self.link.write_registers(protocol.COMMAND, [command])
        async for _ in Polling(CONFIRM_WITHIN):
            if isinstance(reading := await self.request(), Weight) and is_done(reading):
                return
        raise NoReply("the transmitter took the command, and its weight does not show it")


DRIVER = Driver(
    name="laumas-tlb",
    summary="Laumas TLB, TLB4 and TLU weight transmitters (Modbus)",
    capabilities={"CurrentWeight": Transmitter},
    line=Line(9600, "8N1"),
    link=TlbLink,
    identify=identify,
    period=0.2,
    addresses=ADDRESSES,
    options=ModbusOptions,
    simulator="labgate_drivers.laumas_tlb.simulator:TlbSimulator",
    basis="manuals, other drivers",
    probe=Probe(
        bytes.fromhex("01 03 0006 0008 A40D"),
        "reads registers 6 to 13, the weight",
        rb"\x01\x03\x10.{14}[\x00-\x0b][\x00-\x12].{2}",
    ),
)
