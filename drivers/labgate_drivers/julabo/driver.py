"""The Julabo driver. By default it sends only the commands that every model has."""

from decimal import Decimal

from labgate.sdk import (
    Controller,
    ControllerState,
    Driver,
    Fault,
    Line,
    Nameplate,
    NoReading,
    OutOfRange,
    Refused,
    Sensor,
)
from labgate.sdk.driver import Capabilities
from labgate_drivers.julabo import protocol
from labgate_drivers.julabo.link import JulaboLink
from labgate_drivers.julabo.options import JulaboOptions

_SENSORS = {
    "external": ("ExternalTemperature", "degC"),
    "power": ("HeatingPower", "%"),
    "return": ("ReturnTemperature", "degC"),
    "safety": ("SafetyTemperature", "degC"),
}


async def identify(link: JulaboLink) -> Nameplate:
    version = await link.synchronise()
    return Nameplate(manufacturer="Julabo" if "JULABO" in version.upper() else "", software=version)


class Bath(Controller[JulaboLink]):
    unit = "degC"
    resolution = Decimal("0.01")

    async def read(self) -> ControllerState:
        (bath, setpoint, mode), status = await self.link.query("IN_PV_00", "IN_SP_00", "IN_MODE_05")
        value = NoReading(Fault.SENSOR, status.text) if status.doubts_bath_sensor else protocol.measurement(bath)
        return ControllerState(value, protocol.number(setpoint), protocol.is_running(mode), alarm=status.alarm)

    async def write_setpoint(self, value: Decimal) -> None:
        await self._write("SP_00", protocol.written(value))

    async def switch(self, on: bool) -> None:
        await self._write("MODE_05", str(int(on)))

    async def _write(self, parameter: str, value: str) -> None:
        """A write has no reply. The status may be an old one, so it only explains a value that was not taken."""
        command = f"OUT_{parameter} {value}"
        await self.link.send(command)
        (held,), status = await self.link.query(f"IN_{parameter}")
        if protocol.number(held) == Decimal(value):
            return
        if status.is_manual:
            raise Refused(f"{command!r} was ignored: choose remote control at the panel ({status.text})")
        if status.is_negative:
            raise (OutOfRange if status.is_out_of_range else Refused)(f"{command!r} was not taken: {status.text}")


class CoarseBath(Bath):
    resolution = Decimal("0.1")


def _sensor(query: str, measured_in: str) -> type[Sensor[JulaboLink]]:
    class Probe(Sensor[JulaboLink]):
        unit = measured_in

        async def read(self) -> Decimal | NoReading:
            (reply,), _ = await self.link.query(query)
            return protocol.measurement(reply)

    return Probe


def capabilities(options: JulaboOptions) -> Capabilities:
    sensors = {_SENSORS[key][0]: _sensor(query, _SENSORS[key][1]) for key, query in options.sensor_queries.items()}
    return {"Temperature": Bath if options.decimals == 2 else CoarseBath, **sensors}


DRIVER = Driver(
    name="julabo",
    summary="Julabo circulators and chillers",
    capabilities=capabilities,
    line=Line(4800, "7E1", "rtscts"),
    link=JulaboLink,
    identify=identify,
    period=1.0,
    addresses=range(1000),  # 0 sends no address, as RS-232 needs.
    options=JulaboOptions,
    simulator="labgate_drivers.julabo.simulator:JulaboSimulator",
)
