"""The properties that a unit's starts take, each tied to the variable that it acts on."""

from labgate.opcua.common.notifier import Path
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.model.instance import Children, CrossReference, Part
from labgate.opcua.model.node import Source
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.templates import values_of

_OWN = "StartProperties"


def supported_properties(instrument: Instrument) -> Children:
    """A property with no variable among the functions gets one that holds what the latest run was given."""
    latest, meanings = instrument.runs.latest, instrument.templates.properties

    def given(key: str) -> Part:
        def read() -> str | None:
            return next(iter(values_of(latest.value.start.properties, key)), None) if latest.value else None

        return Part("BaseDataVariableType", value=Source(read, [latest]), data_type="String")

    own = {key: given(key) for key in meanings if _variable(instrument, key)[0] == _OWN}
    members = {key: Part("LADS:SupportedPropertyType", description=meaning) for key, meaning in meanings.items()}
    return {"SupportedPropertiesSet": fixed_set(members), **({_OWN: Part("BaseObjectType", own)} if own else {})}


def ties(instrument: Instrument, unit: Path) -> list[CrossReference]:
    return [
        CrossReference((*unit, "SupportedPropertiesSet", key), "Organizes", (*unit, *_variable(instrument, key)))
        for key in instrument.templates.properties
    ]


def _variable(instrument: Instrument, key: str) -> Path:
    if key in instrument.functions.controls:
        return "FunctionSet", key, "TargetValue"
    if instrument.balance and key == "Tare":
        return "FunctionSet", instrument.balance.name, "FunctionSet", "Tare", "SensorValue"
    return _OWN, key
