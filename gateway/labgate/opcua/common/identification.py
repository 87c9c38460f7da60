"""An instrument's nameplate, tags and health."""

from labgate.opcua.common.sources import status_if, watch
from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import NodeValue, Source
from labgate.opcua.model.values import enum_value
from labgate.runtime.identities import product_instance_uri
from labgate.runtime.instrument import Instrument
from labgate.runtime.supervision.health import Condition, Status

_TAGS = {
    "AssetId": ("asset_id", "The site's own number for the instrument."),
    "ComponentName": ("component_name", "The site's own name for the instrument."),
    "Location": ("location", "Where the instrument is."),
    "HierarchicalLocation": ("hierarchical_location", "Where the instrument belongs, such as Building 2/Room 114."),
    "OperationalLocation": ("operational_location", "Where the instrument is in use now."),
}


def nameplate(instrument: Instrument) -> Children:
    live = instrument.connection.nameplate
    return {
        "Manufacturer": watch(live, lambda said: said.manufacturer),
        "Model": watch(live, lambda said: said.model),
        "SerialNumber": watch(live, lambda said: said.serial_number),
        "SoftwareRevision": watch(live, lambda said: said.software),
        "HardwareRevision": "",
        "ProductInstanceUri": watch(live, lambda _: product_instance_uri(instrument.connection)),
        **tags(instrument, "AssetId", "ComponentName"),
    }


def machine_identification(instrument: Instrument) -> Children:
    return {**nameplate(instrument), **tags(instrument, "Location")}


def tags(instrument: Instrument, *names: str) -> Children:
    def part(tag: str, meaning: str) -> Part:
        return Part(
            value=watch(instrument.tags.written, lambda _: instrument.tags[tag]),
            setter=lambda text: (instrument.tags.write, tag, text),
            description=f"{meaning} An operator may write it.",
        )

    return {name: part(*_TAGS[name]) for name in names}


def device_health(instrument: Instrument) -> Source:
    def show(status: Status) -> NodeValue:
        health = enum_value("DI:DeviceHealthEnumeration", (status.condition or Condition.NORMAL).value)
        return NodeValue(health, status_if(status.condition is not None))

    return watch(instrument.health.status, show)
