"""An instrument's nameplate and health."""

from labgate.opcua.common.sources import status_if, watch
from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import NodeValue, Source
from labgate.opcua.model.values import enum_value
from labgate.runtime.instrument import Instrument
from labgate.runtime.supervision.health import Condition, Status


def nameplate(instrument: Instrument) -> Children:
    live = instrument.connection.nameplate
    return {
        "Manufacturer": watch(live, lambda said: said.manufacturer),
        "Model": watch(live, lambda said: said.model),
        "SerialNumber": watch(live, lambda said: said.serial_number),
        "SoftwareRevision": watch(live, lambda said: said.software),
        "ComponentName": instrument.name,
        "HardwareRevision": "",
        "ProductInstanceUri": "",
        "AssetId": "",
    }


def device_health(instrument: Instrument) -> Source:
    def show(status: Status) -> NodeValue:
        health = enum_value("DI:DeviceHealthEnumeration", (status.condition or Condition.NORMAL).value)
        return NodeValue(health, status_if(status.condition is not None))

    return watch(instrument.health.status, show)
