"""The Julabo driver. It depends only on the commands that every model has, unless the options name more."""

from dataclasses import replace
from decimal import Decimal
from functools import partial

from labgate.sdk import (
    Capabilities,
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
from labgate_drivers.julabo import protocol
from labgate_drivers.julabo.link import JulaboLink
from labgate_drivers.julabo.options import JulaboOptions

_ACTIVE_SETPOINT = "IN_MODE_01"
_OTHER_SETPOINT = "another setpoint than the first is active: choose setpoint 1 at the panel"
_SENSORS = {
    "external": ("ExternalTemperature", "degC"),
    "power": ("HeatingPower", "%"),
    "return": ("ReturnTemperature", "degC"),
    "safety": ("SafetyTemperature", "degC"),
}


async def identify(link: JulaboLink) -> Nameplate:
    version = await link.synchronise()
    may_be_cf = protocol.names_cf(version) or link.setup.options.generation == "newer"
    link.has_choice_of_setpoint = may_be_cf and (link.has_choice_of_setpoint or await link.answers(_ACTIVE_SETPOINT))
    return Nameplate(manufacturer="Julabo" if "JULABO" in version.upper() else "", software=version)


class Bath(Controller[JulaboLink]):
    unit = "degC"

    async def read(self) -> ControllerState:
        queries = ["IN_PV_00", "IN_SP_00", "IN_MODE_05"]
        queries += ["IN_MODE_04", "IN_PV_02"] * bool(self.modes) + [_ACTIVE_SETPOINT] * self.link.has_choice_of_setpoint
        (bath, setpoint, running, *more), status = await self.link.query(*queries)
        value = NoReading(Fault.SENSOR, status.text) if status.doubts_bath_sensor else protocol.measurement(bath)
        value_at, setpoint_at, *_ = self.link.arrivals
        state = ControllerState(
            value,
            protocol.number(setpoint),
            protocol.flag(running),
            alarm=status.alarm,
            value_at=value_at,
            setpoint_at=setpoint_at,
        )
        if self.link.has_choice_of_setpoint and protocol.number(more.pop()):
            state = replace(state, setpoint=None, alarm=status.alarm or _OTHER_SETPOINT)
        if not self.modes:
            return state
        mode, probe = more
        return replace(state, mode=int(protocol.flag(mode)), mode_values=(value, protocol.measurement(probe)))

    async def write_setpoint(self, value: Decimal) -> None:
        await self._require_first_setpoint()
        await self._write("SP_00", protocol.written(value))

    async def switch(self, on: bool) -> None:
        if on:
            await self._require_first_setpoint()
        await self._write("MODE_05", str(int(on)))

    async def select_mode(self, mode: int) -> None:
        await self._write("MODE_04", str(mode))

    async def _require_first_setpoint(self) -> None:
        """The unit would go to a temperature that no client has seen, and no limit has checked."""
        if self.link.has_choice_of_setpoint:
            (active,), _ = await self.link.query(_ACTIVE_SETPOINT)
            if protocol.number(active):
                raise Refused(_OTHER_SETPOINT)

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


def _bath(options: JulaboOptions) -> type[Bath]:
    class Configured(Bath):
        resolution = Decimal(1).scaleb(-options.decimals)
        modes = ("Internal", "External") if options.has_modes else ()

    return Configured


async def _measure(query: str, link: JulaboLink) -> Decimal | NoReading:
    (reply,), _ = await link.query(query)
    return protocol.measurement(reply)


def capabilities(options: JulaboOptions) -> Capabilities:
    sensors = {}
    for key, query in options.sensor_queries.items():
        name, unit = _SENSORS[key]
        sensors[name] = Sensor.of(unit, partial(_measure, query))
    return {"Temperature": _bath(options), **sensors}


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
