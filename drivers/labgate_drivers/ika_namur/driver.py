"""The IKA hotplate driver. It never sends RESET, which would end a running job."""

from decimal import Decimal
from typing import ClassVar

from labgate.sdk import (
    Capabilities,
    Controller,
    ControllerState,
    Driver,
    InstrumentError,
    Line,
    Nameplate,
    NoReply,
    Options,
    Probe,
    Refused,
    Sensor,
    Watchdog,
)
from labgate_drivers.ika_namur.link import IkaLink
from labgate_drivers.ika_namur.protocol import HEATER, MOTOR, PLATE, PROBE, Model


class IkaOptions(Options):
    probe: bool = False
    spaced_terminator: bool = False


async def identify(link: IkaLink) -> Nameplate:
    await link.identify()
    return Nameplate(manufacturer="IKA", model=link.name)


async def feed_watchdog(link: IkaLink, seconds: int) -> None:
    try:
        await link.query(f"OUT_WD1@{seconds}", lambda line: line.strip() or None)
    except NoReply:
        await link.synchronise()
        raise Refused("the hotplate does not confirm its watchdog") from None


class Channel(Controller[IkaLink]):
    """No command tells whether it is on."""

    resolution = Decimal(1)
    switched: ClassVar[int]
    measured: ClassVar[int]

    async def read(self) -> ControllerState:
        channel, limits = await self._setpoint()
        value, value_at = await self.link.value("PV", self.measured), self.link.arrived
        return ControllerState(value, await self.link.value("SP", channel), limits=limits, value_at=value_at)

    async def write_setpoint(self, value: Decimal) -> None:
        channel, _ = await self._setpoint()
        await self.link.send(f"OUT_SP_{channel} {value:.0f}")

    async def switch(self, on: bool) -> None:
        await self.link.send(f"{'START' if on else 'STOP'}_{self.switched}")

    async def _setpoint(self) -> tuple[int, tuple[int, int]]:
        """The setpoint's channel and its range, on this model."""
        raise NotImplementedError


class Speed(Channel):
    unit, limits = "rpm", Model().rpm
    switched = measured = MOTOR

    async def _setpoint(self) -> tuple[int, tuple[int, int]]:
        return MOTOR, self.link.model.rpm


class Temperature(Channel):
    unit, limits = "degC", Model().degrees
    switched, measured = HEATER, PLATE

    async def switch(self, on: bool) -> None:
        """Starting is reported to clear the setpoint on some hotplates."""
        wanted = await self._held() if on else None
        await super().switch(on)
        try:
            if wanted and not await self._held():
                await self.write_setpoint(wanted)
                if not await self._held():
                    raise InstrumentError(
                        f"starting cleared the setpoint, and the hotplate did not take {wanted} again"
                    )
        except Refused as refusal:
            raise InstrumentError(f"the start was sent, and then {refusal}") from None

    async def _held(self) -> Decimal:
        return await self.link.value("SP", await self.link.heater_setpoint())

    async def _setpoint(self) -> tuple[int, tuple[int, int]]:
        return await self.link.heater_setpoint(), self.link.model.degrees


class ProbeTemperature(Temperature):
    measured = PROBE


def capabilities(options: IkaOptions) -> Capabilities:
    if options.probe:
        plate = Sensor.of("degC", lambda link: link.value("PV", PLATE))
        return {"Temperature": ProbeTemperature, "Speed": Speed, "PlateTemperature": plate}
    return {"Temperature": Temperature, "Speed": Speed}


DRIVER = Driver(
    name="ika-namur",
    summary="IKA hotplate stirrers: RCT digital, IKA Plate, RET, C-MAG HS 7",
    capabilities=capabilities,
    line=Line(9600, "7E1"),
    link=IkaLink,
    identify=identify,
    options=IkaOptions,
    watchdog=Watchdog(range(20, 1501), feed_watchdog),
    simulator="labgate_drivers.ika_namur.simulator:IkaSimulator",
    basis="manuals, other drivers",
    probe=Probe(b"IN_NAME\r\n", "reads the name", rb"[A-Za-z][ -~]{2,79}\r ?\n"),
)
