"""All that a driver imports. Simulators use `labgate.sdk.simulation`, and tests `labgate.sdk.testing`."""

from labgate.sdk.driver import Acquire, Capability, Driver, Nameplate
from labgate.sdk.errors import Busy, Garbled, InstrumentError, NoReply, OutOfRange, Refused
from labgate.sdk.link import Line, LineLink, Options
from labgate.sdk.readings import Fault, NoReading, Notice
from labgate.sdk.scale import Basis, Mass, Scale, Weight

__all__ = [
    "Acquire",
    "Basis",
    "Busy",
    "Capability",
    "Driver",
    "Fault",
    "Garbled",
    "InstrumentError",
    "Line",
    "LineLink",
    "Mass",
    "Nameplate",
    "NoReading",
    "NoReply",
    "Notice",
    "Options",
    "OutOfRange",
    "Refused",
    "Scale",
    "Weight",
]
