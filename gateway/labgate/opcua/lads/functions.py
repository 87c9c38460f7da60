"""LADS functions."""

from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import Sample, Source
from labgate.opcua.views.sources import STATUS, watch
from labgate.opcua.views.units import engineering_units
from labgate.runtime.instrument import Instrument
from labgate.runtime.programs.monitor import Observation


def analog_sensor(source: Source, scale: Children, **more: object) -> Part:
    value = Part(children=scale, value=source)
    return Part(
        "LADS:AnalogScalarSensorFunctionType", {"IsEnabled": True, "SensorValue": value, "RawValue": value, **more}
    )


def program_sensors(instrument: Instrument) -> Children:
    """The values that an instrument reports with its run state."""
    monitor = instrument.programs
    if monitor is None:
        return {}

    def sensor(name: str, unit: str) -> Part:
        def show(seen: Observation) -> Sample | None:
            if seen.state and name not in seen.state.values:
                return None
            return Sample(seen.state.values[name] if seen.state else None, STATUS[seen.quality], seen.at)

        return analog_sensor(watch(monitor.observation, show), {"EngineeringUnits": engineering_units(unit)})

    return {name: sensor(name, unit) for name, unit in monitor.kind.values.items()}
