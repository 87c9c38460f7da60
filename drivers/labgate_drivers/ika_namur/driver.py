"""The IKA hotplate driver. It never sends RESET, which would end a running job."""

from collections.abc import Callable
from decimal import Decimal
from typing import ClassVar, TypeVar

from labgate.sdk import (
    Capabilities,
    Controller,
    ControllerState,
    Driver,
    InstrumentError,
    Line,
    LineLink,
    Nameplate,
    Options,
    Sensor,
    Watchdog,
)
from labgate_drivers.ika_namur.protocol import is_stirrer_query, name_in, value_on

T = TypeVar("T")

PROBE, PLATE = 1, 2
HEATER, MOTOR = 1, 4
RCT_LIMITS = {HEATER: (0, 310), MOTOR: (0, 1500)}
RET_LIMITS = {HEATER: (0, 340), MOTOR: (50, 1700)}


class IkaOptions(Options):
    probe: bool = False
    spaced_terminator: bool = False


class IkaLink(LineLink):
    pause = 0.1
    limits = RCT_LIMITS

    def wrap(self, command: str) -> bytes:
        return f"{command} \r \n".encode() if self.setup.options.spaced_terminator else super().wrap(command)

    async def query(self, command: str, meaning: Callable[[str], T | None]) -> T:
        def accept(line: str) -> T | None:
            if is_stirrer_query(line):
                raise InstrumentError("the hotplate is set up to drive a Eurostar stirrer: turn that off in its menu")
            return meaning(line)

        return await self.ask(command, accept)

    async def value(self, kind: str, channel: int) -> Decimal:
        return await self.query(f"IN_{kind}_{channel}", lambda line: value_on(channel, line))


async def identify(link: IkaLink) -> Nameplate:
    name = await link.query("IN_NAME", name_in)
    link.limits = RET_LIMITS if name.upper().removeprefix("IKA").strip().startswith("RET") else RCT_LIMITS
    return Nameplate(manufacturer="IKA", model=name)


async def feed_watchdog(link: IkaLink, seconds: int) -> None:
    await link.query(f"OUT_WD1@{seconds}", lambda line: line.strip() or None)


class Channel(Controller[IkaLink]):
    """No command tells whether it is on."""

    resolution = Decimal(1)
    driven: ClassVar[int]
    measured: ClassVar[int]

    async def read(self) -> ControllerState:
        value, value_at = await self.link.value("PV", self.measured), self.link.arrived
        setpoint = await self.link.value("SP", self.driven)
        return ControllerState(value, setpoint, limits=self.link.limits[self.driven], value_at=value_at)

    async def write_setpoint(self, value: Decimal) -> None:
        await self.link.send(f"OUT_SP_{self.driven} {value:.0f}")

    async def switch(self, on: bool) -> None:
        await self.link.send(f"{'START' if on else 'STOP'}_{self.driven}")


class Speed(Channel):
    unit, limits = "rpm", (0, 1700)
    driven = measured = MOTOR


class Temperature(Channel):
    unit, limits = "degC", (0, 340)
    driven, measured = HEATER, PLATE

    async def switch(self, on: bool) -> None:
        """Starting is reported to clear the setpoint on some hotplates."""
        wanted = await self.link.value("SP", HEATER) if on else None
        await super().switch(on)
        if wanted and not await self.link.value("SP", HEATER):
            await self.write_setpoint(wanted)
            if not await self.link.value("SP", HEATER):
                raise InstrumentError(f"starting cleared the setpoint, and the hotplate did not take {wanted} again")


class ProbeTemperature(Temperature):
    measured = PROBE


def capabilities(options: IkaOptions) -> Capabilities:
    if options.probe:
        plate = Sensor.of("degC", lambda link: link.value("PV", PLATE))
        return {"Temperature": ProbeTemperature, "Speed": Speed, "PlateTemperature": plate}
    return {"Temperature": Temperature, "Speed": Speed}


DRIVER = Driver(
    name="ika-namur",
    summary="IKA hotplate stirrers: RCT digital, IKA Plate, RET control-visc",
    capabilities=capabilities,
    line=Line(9600, "7E1"),
    link=IkaLink,
    identify=identify,
    options=IkaOptions,
    watchdog=Watchdog(range(20, 1501), feed_watchdog),
    simulator="labgate_drivers.ika_namur.simulator:IkaSimulator",
)
