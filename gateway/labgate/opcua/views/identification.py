"""An instrument's nameplate and health."""

from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import Sample, Source
from labgate.opcua.model.values import enum_value
from labgate.opcua.views.sources import status_if, watch
from labgate.runtime.contact import Health, Status
from labgate.runtime.instrument import Instrument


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
    def show(status: Status) -> Sample:
        health = enum_value("DI:DeviceHealthEnumeration", (status.health or Health.NORMAL).value)
        return Sample(health, status_if(status.health is not None))

    return watch(instrument.contact.status, show)
