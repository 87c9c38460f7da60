"""The LADS model that every instrument has, below DeviceSet."""

from labgate.opcua.lads.device import add_device

__all__ = ["add_device"]
