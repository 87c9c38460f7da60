"""A client for a labgate gateway. It sends each command once, and gives only values that are Good."""

from labgate.client.errors import GatewayError, NotConnected, NotGood, OutcomeUnknown, Refused, RunFailed
from labgate.client.gateway import Gateway, connect
from labgate.client.instrument import Instrument
from labgate.client.records import Reading, Result, Sample

__all__ = [
    "Gateway",
    "GatewayError",
    "Instrument",
    "NotConnected",
    "NotGood",
    "OutcomeUnknown",
    "Reading",
    "Refused",
    "Result",
    "RunFailed",
    "Sample",
    "connect",
]
