"""The notifier on a fake clock, with a list that the test writes and recipients that only take notes."""

import asyncio
import re
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import anyio
import pytest
from anyio import sleep

from labgate.config import load_mapping
from labgate.delivery.notify.notifier import Notifier
from labgate.delivery.notify.recipients import Recipient
from labgate.runtime.attention import Attention, Entry, Item
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.observable import Live
from labgate.store.database import connect
from tests.core.rig import EPOCH, SlowStore, on_fake_clock

THEN = datetime(2026, 3, 31, tzinfo=UTC)
WARM = Entry("alarm", "freezer", 800, "too warm", "Look", "Temperature", since=THEN)
OVER = replace(WARM, is_over=True)
LOST = Entry("health", "freezer", 800, "no communication", "Check its cable", may_pass=True)
BLIND = replace(WARM, cause="no good value", remedy="Check the sensor", follows=LOST.id)
BLIND_LATER = replace(BLIND, since=datetime(2999, 1, 1, tzinfo=UTC))
FULL = Entry("store", "", 800, "the disk is full", "Make room")
FREEZER = "{driver: rotronic-hc2, link: ./a, alarms: {Temperature: {high: -15}}}"


class Site:
    """Its recipients have the URLs json://NAME.example."""

    def __init__(self, folder):
        self.folder, self.entries, self.got, self.down, self.hung = folder, [], {}, set(), set()
        self.mappings = Live(None)
        self.configure()

    def configure(self, channels=None, keys="", freezer=FREEZER):
        channels = channels or {"on-call": ["ada"]}
        for name, people in channels.items():
            (self.folder / name).write_text("\n".join(f"json://{each}.example" for each in people))
        notify = ", ".join(f"{name}: {{url_file: {name}, {keys}}}" for name in channels)
        instruments = "bath: {driver: julabo, link: ./b}" + f", freezer: {freezer}" * bool(freezer)
        (self.folder / "lab.yaml").write_text(f"notify: {{{notify}}}\ninstruments: {{{instruments}}}")
        self.mappings.set(load_mapping(self.folder / "lab.yaml", {}))

    async def receive(self, recipient, message):
        name = re.search(r"//(\w+)", recipient.url)[1]
        await sleep(100 if name in self.hung else 0.1)
        if name in self.down | self.hung:
            return "it is down"
        self.got.setdefault(name, []).append(message.body)
        return ""

    def told(self, name="ada"):
        """The changes in each message."""
        return [re.findall(r"(?m)^([A-Z][a-z ]+): ", each) for each in self.got.get(name, [])]

    async def show(self, *entries, seconds=30):
        self.entries = entries
        await sleep(seconds)

    @asynccontextmanager
    async def running(self):
        now = asyncio.get_running_loop().time
        clock, stopping = Clock(now, lambda: EPOCH + now()), anyio.Event()
        with closing(connect(self.folder / "state", writing=True)) as db:
            self.store = SlowStore(db)
            self.attention = Attention(self.store, clock)
            self.attention.sources.append(lambda: map(Item, self.entries))
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(Notifier(self.mappings, self.attention, self.store, clock).keep, stopping)
                yield
                stopping.set()


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path)
    monkeypatch.setattr(Recipient, "send", lambda recipient, message: site.receive(recipient, message))
    return site


def again(minutes):
    return replace(WARM, since=THEN + timedelta(minutes=minutes))


SERIES = {
    "an excursion": ([[WARM], [replace(WARM, cause="warmer")], [OVER], []], ["New", "Ended"]),
    "acknowledged first": ([[WARM], [replace(WARM, acknowledged_by="ada")], []], ["New", "Ended"]),
    "twice": ([[WARM], [OVER], [again(1)], []], ["New", "Ended", "New", "Ended"]),
    "between two looks": ([[OVER], [OVER], [replace(again(1), is_over=True)]], ["Ended", "Ended"]),
    "too slight": ([[replace(WARM, severity=499)], [replace(OVER, severity=499)]], []),
    "just enough": ([[replace(WARM, severity=499)], [replace(WARM, severity=500)]], ["New"]),
    "rising": ([[WARM], [replace(WARM, severity=900)]] * 2, ["New", "Worse"]),
    "falling is no end": ([[LOST], [replace(LOST, severity=100)], [LOST]], ["New"]),
    "counting": ([[FULL], [replace(FULL, count=2)]], ["New", "Again"]),
    "another trouble": ([[replace(WARM, remedy="Check the sensor")], [WARM]] * 2, ["New", "Changed"]),
    "a dead probe": ([[LOST], [LOST, BLIND], [replace(BLIND, is_over=True)], []], ["New", "Ended"]),
    "a probe that is back and warm": ([[LOST], [LOST, BLIND], [LOST, WARM]], ["New", "New"]),
    "a probe that dies after other trouble": ([[LOST], [LOST, BLIND_LATER]], ["New", "New"]),
    "a dead probe that is graver": ([[LOST], [LOST, replace(BLIND, severity=900)]], ["New", "New"]),
    "shelved": ([[replace(WARM, is_silenced=True)], [OVER], []], []),
    "unshelved": ([[replace(WARM, is_silenced=True)], [WARM]], ["New"]),
    "shelved later": ([[WARM], [replace(WARM, is_silenced=True, severity=900)], [WARM], [OVER]], ["New", "Ended"]),
}


@pytest.mark.parametrize(("lists", "changes"), SERIES.values(), ids=SERIES)
@on_fake_clock
async def test_what_a_series_of_lists_tells(site, lists, changes):
    async with site.running():
        for entries in lists:
            await site.show(*entries)
    assert site.told() == [[each] for each in changes]


@on_fake_clock
async def test_what_passes_is_not_told_and_what_flickers_is_told_once(site):
    async with site.running():
        await site.show(LOST, seconds=8)
        await site.show()
        assert not site.got
        for _ in range(20):
            await site.show(LOST, seconds=4)
            await site.show(seconds=1)
        await site.show()
    assert site.told() == [["New"], ["Ended"]]


@on_fake_clock
async def test_an_alarm_that_outlasts_the_lost_connection_is_told_with_its_end(site):
    async with site.running():
        for entries in ([LOST], [LOST, BLIND], [BLIND], []):
            await site.show(*entries)
    assert site.told() == [["New"], ["Ended", "New"], ["Ended"]]


@on_fake_clock
async def test_a_burst_is_one_message(site):
    async with site.running():
        for count in range(1, 51):
            await site.show(*(replace(FULL, subject=str(each)) for each in range(count)), seconds=0.1)
        await sleep(30)
    assert site.told() == [["New"] * 50]


@on_fake_clock
async def test_a_flood_is_slowed_and_its_last_word_arrives(site):
    async with site.running():
        for minutes in range(60):
            await site.show(again(minutes), seconds=5)
            await site.show(seconds=5)
        await sleep(70)
    assert 10 < len(site.told()) <= 21 and site.told()[-1][-1] == "Ended" and "are left out" in site.got["ada"][-1]


@on_fake_clock
async def test_one_that_fails_or_hangs_is_listed_and_costs_the_others_nothing(site):
    site.configure({"on-call": ["ada", "ben", "cy"], "office": ["dee"]})
    site.down, site.hung = {"ben"}, {"cy"}
    async with site.running():
        await site.show(WARM, seconds=3)
        assert site.told() == [["New"]]
        await sleep(60)
        await site.show(seconds=600)
        listed = [(each.id, each.means_harm) for each in site.attention.entries]
        assert listed == [(f"gateway/notify/on-call/line {line}", True) for line in (2, 3)]
        assert "do not reach on-call (line 2" in site.got["dee"][1]
        site.down = site.hung = set()
        await sleep(400)
        assert not site.attention.entries
    assert site.told() == [["New"], ["Ended"]] and site.told("ben") == site.told("cy") == [["New", "Ended"]]


@on_fake_clock
async def test_a_stop_waits_only_for_a_message_that_has_just_left(site):
    site.configure({"on-call": ["ada", "ben"]})
    site.hung = {"ben"}
    async with site.running():
        await site.show(WARM, seconds=2.05)
        began = anyio.current_time()
    assert anyio.current_time() - began < 1.1
    site.hung = set()
    async with site.running():
        await sleep(30)
    assert site.told() == site.told("ben") == [["New"]]


@on_fake_clock
async def test_a_restart_ends_nothing_that_takes_time_to_be_found_again(site):
    async with site.running():
        await site.show(WARM, LOST, FULL)
    async with site.running():
        await site.show(WARM, replace(LOST, severity=100, cause="not heard yet"))
        await site.show(WARM, LOST, FULL)
    assert site.told() == [["New"] * 2, ["New"]]
    async with site.running():
        await site.show(seconds=90)
    assert site.told()[2:] == [["Ended"] * 2, ["Ended"]]


@on_fake_clock
async def test_a_full_store_holds_nothing_up_and_is_written_later(site):
    async with site.running():
        site.store.is_full = True
        await site.show(FULL)
        assert site.told() == [["New"]]
        site.store.is_full = False
        await sleep(10)
        site.store.is_full = True
    async with site.running():
        await sleep(30)
    assert site.told() == [["New"]]


@on_fake_clock
async def test_a_corrected_url_gets_what_waited_and_an_added_one_what_stands(site):
    site.down = {"ada"}
    async with site.running():
        await site.show(WARM, FULL)
        await site.show(FULL)
        site.configure({"on-call": ["ben", "cy"]})
        await sleep(30)
        site.configure({"renamed": ["cy", "ben"]})
        await sleep(30)
    assert (site.told(), site.told("ben"), site.told("cy")) == ([], [["New", "New", "Ended"]], [["New"]])


@pytest.mark.parametrize("freezer", ["", "{driver: rotronic-hc2, link: ./a}"])
@on_fake_clock
async def test_an_alarm_that_leaves_the_mapping_has_not_ended(site, freezer):
    async with site.running():
        await site.show(WARM)
        site.configure(freezer=freezer)
        await site.show()
    assert site.told() == [["New"], ["No longer watched"]]


@on_fake_clock
async def test_a_channel_for_some_instruments_also_hears_of_the_gateway(site):
    site.configure(keys="instruments: bath")
    async with site.running():
        await site.show(WARM, FULL, replace(WARM, instrument="bath"))
    assert re.findall(r"New: (\w+)", site.got["ada"][0]) == ["bath", "gateway"]
