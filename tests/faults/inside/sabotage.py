"""Breaks the product on purpose, in a process whose FAULTS_SABOTAGE names this module."""

import asyncio
import time

from labgate.opcua.server.channel import Channel
from labgate.runtime.commands.audit import Audit
from labgate.runtime.core import clock
from labgate.runtime.core.reading import Quality
from labgate.runtime.history import recorder as history
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.freshness import Feed
from labgate.sdk import LineLink
from labgate.store import templates

_wrap, _go_offline, _init, _connections = LineLink.wrap, Connection._go_offline, Connection.__init__, []
_put, _logged_in, _new_stopwatch, _leaked = templates.put, Channel.logged_in, clock.Stopwatch.__init__, []
_feed, _mark_stale, Feed.mark_stale = LineLink.feed, Feed.mark_stale, lambda *_: None


def remember(connection, *arguments):
    _init(connection, *arguments)
    _connections.append(connection)


def spoil_the_others(connection, tell):
    _go_offline(connection, tell)
    for other in _connections:
        if other.name == "bystander":
            _mark_stale(other.cycle.pollers[0].reading, Quality.NO_COMMUNICATION)


def time_by_the_wall(stopwatch, _, seconds=0):
    _new_stopwatch(stopwatch, clock.Clock(time.time), seconds)


def put_some(db, instrument, template, *rest):
    if template.id == "program":  # Runs must go on, for their runtimes to go wrong.
        _put(db, instrument, template, *rest)


def leak_tasks(channel):
    _logged_in(channel)
    _leaked.extend(asyncio.create_task(asyncio.sleep(3600)) for _ in range(20))


Channel.logged_in = leak_tasks
LineLink.feed = lambda link, data: _feed(link, data.replace(b"S D", b"S S"))
Connection.__init__, Connection._go_offline = remember, spoil_the_others
LineLink.wrap = lambda link, command: _wrap(link, command) * (2 if command.startswith("TA ") else 1)
clock.Stopwatch.__init__ = time_by_the_wall
history.Series.read = lambda *_: asyncio.sleep(0, [])
Audit.commit = lambda *_, **__: asyncio.sleep(0)
templates.put = put_some
