"""Breaks the age of commands, identities, repeated replies, the watch on the store and acknowledging on purpose."""

import asyncio

from labgate.opcua.server.server import Server
from labgate.runtime.commands.order import Order
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.gateway import Gateway
from labgate.runtime.store_watch import StoreWatch
from labgate.runtime.supervision.identity import Recognition
from labgate.sdk import LineLink, Refused
from labgate.sdk.repeats import Repeats

_send, _receive = LineLink.send, Server._receive


async def send_and_deny_it(link, command):
    await _send(link, command)
    if command.startswith("OUT_SP"):
        raise Refused("it holds another setpoint")


def drop_whoever_unholds(server, tasks, channel, request_id, data, is_whole):
    return channel.close() if b"/Unhold" in data else _receive(server, tasks, channel, request_id, data, is_whole)


async def refuse(*_):
    raise Failure(Cause.REFUSED, "not today")


Order.require_valid = Recognition.take = lambda *_: None
Repeats.answer = lambda repeats, question, ask, *_: ask()
StoreWatch.look = lambda _: asyncio.sleep(0)
LineLink.send, Server._receive, Gateway._acknowledge = send_and_deny_it, drop_whoever_unholds, refuse
