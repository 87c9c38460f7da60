"""Breaks the product on purpose, in any process that has this folder on its PYTHONPATH."""

from labgate.runtime.connection import Connection
from labgate.runtime.quality import Quality
from labgate.sdk import LineLink
from labgate.store import templates
from labgate_drivers.mt_sics import protocol

_wrap, _lapse, _init, _connections = LineLink.wrap, Connection._lapse, Connection.__init__, []


def remember(connection, *arguments):
    _init(connection, *arguments)
    _connections.append(connection)


def lapse_the_others(connection, quality):
    for other in _connections:
        if other.name == "bystander" and quality is Quality.NO_COMMUNICATION:
            _lapse(other, quality)


protocol._STABILITY["D"] = True
Connection.__init__, Connection._lapse = remember, lapse_the_others
LineLink.wrap = lambda link, command: _wrap(link, command) * (2 if command.startswith("TA ") else 1)
templates.put = lambda *_: None
