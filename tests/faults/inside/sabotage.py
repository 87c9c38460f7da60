"""Breaks the product on purpose, in a process that has FAULTS_SABOTAGE set."""

import asyncio
import time
from types import SimpleNamespace

from labgate.opcua.server.channel import Channel
from labgate.runtime.commands.audit import Audit
from labgate.runtime.core.reading import Quality
from labgate.runtime.history import recorder as history
from labgate.runtime.runs import run
from labgate.runtime.supervision.connection import Connection
from labgate.sdk import LineLink
from labgate.store import templates
from labgate_drivers.mt_sics import protocol

_wrap, _lapse, _init, _connections = LineLink.wrap, Connection._lapse, Connection.__init__, []
_put, _logged_in, _leaked = templates.put, Channel.logged_in, []


def remember(connection, *arguments):
    _init(connection, *arguments)
    _connections.append(connection)


def lapse_the_others(connection, quality):
    for other in _connections:
        if other.name == "bystander" and quality is Quality.NO_COMMUNICATION:
            _lapse(other, quality)


def put_some(db, instrument, template, *rest):
    if template.id == "program":  # Runs must go on, for their runtimes to go wrong.
        _put(db, instrument, template, *rest)


def leak_tasks(channel):
    _logged_in(channel)
    _leaked.extend(asyncio.create_task(asyncio.sleep(3600)) for _ in range(20))


Channel.logged_in = leak_tasks
protocol._STABILITY["D"] = True
Connection.__init__, Connection._lapse = remember, lapse_the_others
LineLink.wrap = lambda link, command: _wrap(link, command) * (2 if command.startswith("TA ") else 1)
run.time = SimpleNamespace(monotonic=time.time)
history.Series.read = lambda *_: asyncio.sleep(0, [])
Audit.commit = lambda *_, **__: asyncio.sleep(0)
templates.put = put_some
