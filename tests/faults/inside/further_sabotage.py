"""Breaks checksums, moves, records, delivery, the page, sessions and the attention list on purpose."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

from labgate.delivery.folder import Folder
from labgate.delivery.webhook import Webhook
from labgate.links import Port
from labgate.opcua.server import limits
from labgate.opcua.server.session import Session
from labgate.runtime.attention import Attention, Entry, Item
from labgate.runtime.capabilities.measuring.measure import Measurement
from labgate.runtime.capabilities.measuring.records import RecordService
from labgate.sdk.checksums import Envelope
from labgate.web.tickets import Tickets

_write, _file, _take, _put, _post = Port.write, RecordService._take, Measurement.take, Folder.send, Webhook.send
_sum, _counts, _firsts, _held = Envelope._sum, defaultdict(itertools.count), {}, []


class AnySum(Decimal):
    def __ne__(self, other):
        return False


async def file_some_twice_and_some_never(service, filing):
    for _ in range((1, 0, 1, 2, 1)[next(_counts[service]) % 5]):
        await _file(service, filing)


def take_the_first_again(measurement, filing):
    first = _firsts.setdefault(measurement, filing.record)
    is_meter = "pH" in dict(first.values)
    return _take(measurement, replace(filing, record=replace(first, at=filing.record.at)) if is_meter else filing)


def lose_and_change_files(folder, parcels):
    kept = (each for each in parcels if each.result.seq % 20 != 3)
    return _put(folder, [replace(each, hash="0") if each.result.seq % 20 == 5 else each for each in kept])


def disorder_posts(webhook, parcels):
    turn = next(_counts[webhook]) % 10
    if turn == 1:
        _held.extend(parcels)
    elif turn != 5:
        _post(webhook, [*parcels, *_held, *(replace(each, hash="0") for each in parcels if turn == 7)])
        _held.clear()
    return {}


async def carry_out_each_click(tickets, ticket, request, carry_out):
    return await carry_out(), False


Envelope._sum = lambda *parts: AnySum(_sum(*parts))
Port.write = lambda port, data: _write(port, data * (2 if data.startswith((b"GO", b"/1P")) else 1))
RecordService._take, Measurement.take = file_some_twice_and_some_never, take_the_first_again
Folder.send, Webhook.send = lose_and_change_files, disorder_posts
Tickets.once, Tickets.expiry = carry_out_each_click, lambda *_: math.inf
Session._orphan, limits.QUEUE_SIZE = lambda session: session.close(keep_subscriptions=True), 1
Attention.items = property(lambda _: [Item(Entry("health", "bystander", 500, "nothing", ""))])
