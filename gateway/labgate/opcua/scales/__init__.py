"""The Scales V2 model of a balance, below Machines."""

from labgate.opcua.scales.scale import add_scale

__all__ = ["add_scale"]
