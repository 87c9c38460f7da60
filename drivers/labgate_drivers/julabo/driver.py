"""The Julabo driver. It needs only the commands that every model has, and asks for the panel's settings if it can."""

from dataclasses import replace
from decimal import Decimal
from functools import partial

from labgate.sdk import (
    Capabilities,
    Controller,
    ControllerState,
    Degrees,
    Driver,
    Fault,
    Line,
    Nameplate,
    NoReading,
    OutOfRange,
    Probe,
    Refused,
    Sensor,
    TemperatureScale,
)
from labgate_drivers.julabo import protocol
from labgate_drivers.julabo.link import JulaboLink
from labgate_drivers.julabo.options import JulaboOptions
from labgate_drivers.julabo.protocol import ACTIVE_SETPOINT, CONTROL_SENSOR, EXTERNAL_PROBE, SETPOINT_SOURCE, UNIT

_OVERRIDES = {
    ACTIVE_SETPOINT: "another setpoint than the first is active: choose setpoint 1 at the panel",
    SETPOINT_SOURCE: "the setpoint comes from the programmer input: choose control by the PC",
}
_SENSORS = {
    "external": ("ExternalTemperature", "degC"),
    "power": ("HeatingPower", "%"),
    "return": ("ReturnTemperature", "degC"),
    "safety": ("SafetyTemperature", "degC"),
}


async def identify(link: JulaboLink) -> Nameplate:
    version = await link.identify()
    return Nameplate(manufacturer="Julabo" if "JULABO" in version.upper() else "", software=version)


def _scale(link: JulaboLink) -> TemperatureScale | NoReading:
    stated: TemperatureScale | None = link.setup.options.scale
    if UNIT not in link.settings:
        return stated or "degC"
    reply = link.settings[UNIT]
    return protocol.scale(reply, stated) if reply else NoReading(Fault.ERROR, f"it no longer answers {UNIT}, its unit")


def _override(link: JulaboLink) -> str:
    """Why the first setpoint may not be the one in force."""
    for query, reason in _OVERRIDES.items():
        reply = link.settings.get(query, "0")
        if reply is None:
            return f"it no longer answers {query}, so the setpoint in force is not known"
        if protocol.measurement(reply) != 0:
            return reason
    return ""


class Bath(Controller[JulaboLink]):
    unit = "degC"

    async def read(self) -> ControllerState:
        await self.link.discover()
        optional = [
            each for each in (CONTROL_SENSOR, EXTERNAL_PROBE) if self.modes and each not in self.link.unanswered
        ]
        (bath, setpoint, running, *more), status = await self.link.look("IN_PV_00", "IN_SP_00", "IN_MODE_05", *optional)
        scale, override = _scale(self.link), _override(self.link)
        value = NoReading(Fault.SENSOR, status.text) if status.doubts_bath_sensor else protocol.temperature(bath, scale)
        value_at, setpoint_at, *_ = self.link.arrivals
        alarm = status.alarm or override
        state = ControllerState(value, None, protocol.flag(running), None, alarm, value_at=value_at)
        if not (override or isinstance(scale, NoReading)):
            held, rounding = protocol.setpoint(setpoint, scale), self._degrees(scale).held
            state = replace(state, setpoint=held, rounding=rounding, setpoint_at=setpoint_at)
        if not self.modes:
            return state
        replies = dict(zip(optional, more, strict=True))
        mode, probe = replies.get(CONTROL_SENSOR), replies.get(EXTERNAL_PROBE)
        return replace(
            state,
            mode=int(protocol.flag(mode)) if mode else None,
            mode_values=(value, protocol.temperature(probe, scale) if probe else None),
        )

    async def write_setpoint(self, value: Decimal) -> None:
        degrees = self._degrees(await self._require_known_setpoint())
        await self._write("SP_00", protocol.written(Decimal(degrees.setpoint_counts(value)).scaleb(-degrees.decimals)))

    async def switch(self, on: bool) -> None:
        if on:
            await self._require_known_setpoint()
        await self._write("MODE_05", str(int(on)))

    async def select_mode(self, mode: int) -> None:
        if CONTROL_SENSOR in self.link.unanswered:
            raise Refused("this unit has no choice of probe")
        await self._write("MODE_04", str(mode))

    def _degrees(self, scale: TemperatureScale) -> Degrees:
        return Degrees(scale, self.link.setup.options.decimals)

    async def _require_known_setpoint(self) -> TemperatureScale:
        """Without this check the unit could go to a temperature that no client has seen, and no limit has checked."""
        if self.link.settings:
            await self.link.look()
        scale = _scale(self.link)
        if isinstance(scale, NoReading):
            raise Refused(scale.detail)
        if override := _override(self.link):
            raise Refused(override)
        return scale

    async def _write(self, parameter: str, value: str) -> None:
        """A write has no reply. The status may be an old one, so it only explains a value that was not taken."""
        command = f"OUT_{parameter} {value}"
        await self.link.send(command)
        (held,), status = await self.link.query(f"IN_{parameter}")
        if protocol.holds(held, value):
            return
        if status.is_manual:
            raise Refused(f"{command!r} was ignored: choose remote control at the panel ({status.text})")
        if status.explains_refusal:
            raise (OutOfRange if status.is_out_of_range else Refused)(f"{command!r} was not taken: {status.text}")


def _bath(options: JulaboOptions) -> type[Bath]:
    class Configured(Bath):
        resolution = Decimal(1).scaleb(-options.decimals)
        modes = ("Internal", "External") if options.has_modes else ()

    return Configured


async def _measure(query: str, unit: str, link: JulaboLink) -> Decimal | NoReading:
    (reply,), _ = await link.look(query)
    return protocol.temperature(reply, _scale(link)) if unit == "degC" else protocol.measurement(reply)


def capabilities(options: JulaboOptions) -> Capabilities:
    sensors = {}
    for key, query in options.sensor_queries.items():
        name, unit = _SENSORS[key]
        sensors[name] = Sensor.of(unit, partial(_measure, query, unit))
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
    basis="manuals, other drivers, an emulator",
    probe=Probe(b"IN_MODE_05\r", "reads whether it is running", rb"[01]\r?\n"),
)
