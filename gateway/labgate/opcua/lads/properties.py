"""The properties that a unit's starts take, each tied to the variable that it acts on."""

from collections.abc import Mapping

from labgate.opcua.common.notifier import Path
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.model.instance import Children, CrossReference, Part
from labgate.opcua.model.node import Source
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.templates import values_of

_OWN = "StartProperties"


def supported_properties(instrument: Instrument, targets: Mapping[str, Path]) -> Children:
    """A property with no variable among the functions gets one that holds what the latest run was given."""
    latest, meanings = instrument.runs.latest, instrument.templates.properties

    def given(key: str) -> Part:
        def read() -> str | None:
            return next(iter(values_of(latest.value.start.properties, key)), None) if latest.value else None

        return Part("BaseDataVariableType", value=Source(read, [latest]), data_type="String", description=meanings[key])

    own = {key: given(key) for key in meanings if key not in targets}
    members = {key: Part("LADS:SupportedPropertyType", description=meaning) for key, meaning in meanings.items()}
    return {"SupportedPropertiesSet": fixed_set(members), **({_OWN: Part("BaseObjectType", own)} if own else {})}


def property_references(instrument: Instrument, targets: Mapping[str, Path], unit: Path) -> list[CrossReference]:
    paths = {
        key: ("FunctionSet", *targets[key]) if key in targets else (_OWN, key)
        for key in instrument.templates.properties
    }
    return [
        CrossReference((*unit, "SupportedPropertiesSet", key), "Organizes", (*unit, *path))
        for key, path in paths.items()
    ]
