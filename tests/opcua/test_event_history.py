"""HistoryRead of events, as a client that fills a gap uses it."""

import signal
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import anyio
import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from labgate.config.mapping import HistoryConfig
from labgate.opcua.model import archive
from labgate.opcua.model.events import Event
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import standard
from labgate.opcua.server.event_history import Share, read_events
from labgate.runtime.history import events as event_log
from labgate.runtime.history.recorder import History
from labgate.store import Database
from labgate.store import history as stored
from tests.harness import eventually, refused
from tests.opcua.support import SERVER, UNIT, WEIGHT, Subscription, ask, ours, read, shown
from tests.opcua.test_events import EVENTS, Operator, clause, field, of_type

NEVER = ua.get_win_epoch()
LONG_AGO, FAR = datetime(2000, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)
NAMES = ["EventId", "Time", "Message", "SourceName", "EventType", "SourceNode", "ReceiveTime", "Severity"]
ID, TIME, MESSAGE, SOURCE = range(4)


def selecting(*clauses):
    def of(kind, *path):
        return ua.SimpleAttributeOperand(ua.NodeId(kind), [ua.QualifiedName(each) for each in path], 13)

    more = [
        of(ua.ObjectIds.TransitionEventType, "ToState", "Id"),
        of(ua.ObjectIds.GeneralModelChangeEventType, "Changes"),
        of(ua.ObjectIds.AlarmConditionType, "ActiveState", "Id"),
        replace(of(ua.ObjectIds.ConditionType), AttributeId=ua.AttributeIds.NodeId),
    ]
    return ua.EventFilter([*map(field, NAMES), *more], ua.ContentFilter(list(clauses)))


async def page(browser, node, details, point=None, **more):
    wanted, more = [ua.HistoryReadValueId(node, ContinuationPoint=point)], {"ReleaseContinuationPoints": False} | more
    return (await ask(browser, "HistoryRead", HistoryReadDetails=details, NodesToRead=wanted, **more))[0]


async def history(browser, node=SERVER, start=LONG_AGO, end=FAR, most=0, where=()):
    events, point = [], None
    while True:
        result = await page(browser, node, ua.ReadEventDetails(most, start, end, selecting(*where)), point)
        result.StatusCode.check()
        assert not most or len(result.HistoryData.Events) <= most
        events += [[each.Value for each in event.EventFields] for event in result.HistoryData.Events]
        if not (point := result.ContinuationPoint):
            return events


def texts(events):
    return [each[MESSAGE].Text for each in events]


async def test_a_gap_is_filled_with_the_events_that_a_subscriber_heard(lab):
    lab.add("b", maintenance={"clean": {"every_days": 1, "last_done": "2020-01-01"}})
    lab.add("other")
    device = await lab.serve("b")
    browser, notifiers = device.browser, [SERVER, ours("DeviceSet/b"), ours(UNIT), ours("Machines/b")]
    other = browser.device("other")
    await other.online()
    subscription = await Subscription.create(browser)
    for handle, node in enumerate(notifiers):
        await subscription.monitor(handle, node, EVENTS, Filter=selecting())
    await device.lads.at("Maintenance/clean").call("StartTask")
    for each in (device, other):
        await each.run("Register Weight")
        await each.reaches("Stopped")
    heard = await subscription.drain()
    live, since = heard[0], heard[0][0][TIME]
    assert {each[SOURCE] for each in live} == {"b", "other"} and len(heard[1]) < len(live)
    assert all(any(each[column] for each in live) for column in range(len(live[0])))
    for handle, node in enumerate(notifiers):
        assert await history(browser, node, since) == heard[handle]
    assert shown([await read(browser, each, attribute=EVENTS) for each in [*notifiers, ua.NodeId(85)]]) == [5] * 4 + [0]

    second, fifth = live[1][TIME], live[4][TIME]
    for start, end, most, expected in [
        (second, fifth, 0, live[1:4]),
        (second, fifth, 1, live[1:4]),
        (fifth, second, 2, live[4:1:-1]),
        (second, second, 0, live[1:2]),
        (second, NEVER, 2, live[1:3]),
        (NEVER, fifth, 2, live[4:2:-1]),
        (NEVER, NEVER, 1, live[-1:]),
    ]:
        assert await history(browser, SERVER, start, end, most) == expected, (start, end, most)
    changes = await history(browser, SERVER, since, most=1, where=[of_type("BaseModelChangeEventType")])
    assert changes == [each for each in live if each[-3]]
    assert [each.EventId for each in await browser.client.nodes.server.read_event_history(since)] == [
        each[ID] for each in live
    ]

    details = ua.ReadEventDetails(1, since, FAR, selecting())
    point = (await page(browser, SERVER, details, TimestampsToReturn=ua.TimestampsToReturn.Neither)).ContinuationPoint
    released = await page(browser, SERVER, None, point, ReleaseContinuationPoints=True)
    assert (released.StatusCode.name, released.ContinuationPoint) == ("Good", None)
    for node, asked, given, status in [
        (SERVER, replace(details, StartTime=FAR), None, "GoodNoData"),
        (SERVER, details, b"junk", "BadContinuationPointInvalid"),
        (SERVER, replace(details, Filter=ua.EventFilter()), None, "BadEventFilterInvalid"),
        (SERVER, ua.ReadRawModifiedDetails(False, since, FAR), None, "BadHistoryOperationUnsupported"),
        (WEIGHT, details, None, "BadHistoryOperationUnsupported"),
        (WEIGHT, ua.ReadRawModifiedDetails(False, since, FAR), point, "BadContinuationPointInvalid"),
    ]:
        assert (await page(browser, node, asked, given)).StatusCode.name == status
    for asked, stamps in ((details, 9), (ua.ReadRawModifiedDetails(False, since, FAR), 3)):
        with refused("BadTimestampsToReturnInvalid"):
            await page(browser, WEIGHT, asked, TimestampsToReturn=stamps)
    with refused("BadHistoryOperationInvalid"):
        await page(browser, SERVER, None)
    capabilities = browser.at("Server/ServerCapabilities/HistoryServerCapabilities")
    assert await capabilities.value("AccessHistoryEventsCapability") is True


async def test_events_outlive_a_crash_and_a_stop_and_those_of_the_start_are_there(lab):
    balance = lab.add("b", maintenance={"clean": {"every_days": 1, "last_done": "2020-01-01"}})
    device = await lab.serve("b")

    async def start_a_run_that_waits():
        balance.load("5", settle=3600)
        await device.weighs(status="UncertainSensorNotAccurate")
        run_id = await device.start("Register Weight")
        await device.reaches("Running")
        return run_id

    def last_commit():
        with closing(sqlite3.connect(f"file:{lab.state}/labgate.sqlite?mode=ro", uri=True)) as db:
            return stored.read(db, "/events/", 0, 2**62, True, 1)

    first = await start_a_run_that_waits()
    before = await history(device.browser)
    await eventually(lambda: [line for _, line in last_commit() if line.startswith(before[-1][ID].hex())], seconds=3)
    await lab.stop(signal.SIGKILL)
    device = await lab.serve("b")
    after = await history(device.browser)
    assert after[: len(before)] == before
    assert any(first in text and "interrupted" in text for text in texts(after[len(before) :]))
    assert texts(after).count("clean is due") == 1

    second = await start_a_run_that_waits()
    assert await lab.stop() == 0
    stopped = datetime.now(UTC)
    browser = (await lab.serve("b")).browser
    assert any(second in text for text in texts(await history(browser, ours("DeviceSet/b"), end=stopped)))


class Direct:
    """The history of the Server's events, with no process around it."""

    def __init__(self, store):
        self.history = History(store, store.folder, HistoryConfig())
        self.space = AddressSpace(archive.Archive(self.history.events))
        self.space.archive.record(archive.SERVER, self.space.events)

    def emit(self, text, moment=None):
        event = Event("BaseEventType", SERVER, "Server", 100, text)
        self.space.events.emit(event.dated(moment) if moment else event)

    async def flush(self):
        with anyio.move_on_after(0):
            await self.history.keep()

    async def pages(self, start=LONG_AGO, end=FAR, most=0, where=(), **limits):
        details, pages, point = ua.ReadEventDetails(most, start, end, selecting(*where)), [], None
        share = Share(**{"entries": 100, "size": 10**6, "seconds": 60} | limits)
        while point or not pages:
            result = await read_events(self.space, standard("Server"), details, point, share)
            events = struct_from_binary(ua.HistoryEvent, ua.utils.Buffer(result.HistoryData.Body)).Events
            pages.append([each.EventFields[MESSAGE].Value.Text for each in events])
            point = result.ContinuationPoint
        return pages


@pytest.fixture
def direct(tmp_path):
    with closing(Database(tmp_path)) as store:
        yield Direct(store)


async def test_pages_split_events_of_one_microsecond_and_keep_to_their_share(direct, monkeypatch):
    monkeypatch.setattr(archive, "_BATCH", 2)
    now = datetime.now(UTC)
    for text in "abc":
        direct.emit(text, now)
    await direct.flush()
    for text in "d\n":
        direct.emit(text, now)
    assert await direct.pages(most=2) == [["a", "b"], ["c", "d"], ["\n"]]
    assert await direct.pages(FAR, LONG_AGO, entries=3) == [["\n", "d", "c"], ["b", "a"]]
    assert await direct.pages(end=NEVER, most=3, entries=2) == [["a", "b"], ["c"]]
    assert await direct.pages(size=1) == [[each] for each in "abcd\n"]
    only_c = [clause(Operator.Equals, field("Message"), "c")]
    assert await direct.pages(where=only_c, seconds=-1) == [[], [], ["c"], [], []]


async def test_events_wait_on_a_full_disk_and_a_loss_is_told_whatever_the_filter(direct, monkeypatch, caplog):
    monkeypatch.setattr(event_log, "MOST_WAITING", 2)
    with monkeypatch.context() as full_disk:
        full_disk.setattr(event_log, "has_room", lambda *_: False)
        for text in "abcd":
            direct.emit(text)
            await direct.flush()
    assert caplog.text.count("events wait in memory") == 1
    loss = "earlier events could not be stored"
    assert await direct.pages() == [[loss, "c", "d"]]
    await direct.flush()
    restarted = Direct(direct.history._store)
    assert await restarted.pages(where=[clause(Operator.Equals, field("Message"), "d")]) == [[loss, "d"]]


async def test_old_events_go_with_the_values(direct):
    direct.emit("old", datetime.now(UTC) - timedelta(days=31))
    direct.emit("new")
    for _ in range(2):
        await direct.flush()
    assert await direct.pages() == [["new"]]
