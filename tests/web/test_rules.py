"""The rules behind the page, each by itself."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from labgate.config.mapping import HistoryConfig
from labgate.runtime.attention import Entry, Item
from labgate.runtime.commands.access import Identity
from labgate.runtime.commands.logins import Logins
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.failures import Failure
from labgate.runtime.core.observable import Signal
from labgate.runtime.history.outline import Outline
from labgate.runtime.history.recorder import History, Series
from labgate.runtime.runs.results import Results
from labgate.runtime.runs.worklist import Worklist, read_samples
from labgate.security import Role
from labgate.store import Database, history
from labgate.web.overview import concerns
from labgate.web.tickets import REMEMBERED, Tickets

DAY, NOW = 86_400, 1_800_000_123


async def test_only_a_person_keeps_a_login_alive():
    async def by_password(name, password, source):
        return Identity(name, Role.OPERATOR)

    now, trail = 0, []
    access = SimpleNamespace(review=Signal(), by_password=by_password, require_valid=lambda _: None)
    logins = Logins(access, SimpleNamespace(note=trail.append), Clock(lambda: now), "page", 900)
    token = await logins.log_in("ann", "", "here")
    now = 899
    caller = logins.caller(token, is_active=True)
    now = 1798
    assert logins.caller(token, is_active=False) is caller and logins.caller("other", is_active=True) is None
    now = 1800
    access.review.emit(None)
    assert caller.has_left and logins.caller(token, is_active=True) is None
    assert [each.outcome for each in trail] == ["Good, as operator", "it was idle for 900 s"]


async def test_a_ticket_whose_use_is_forgotten_is_refused():
    async def act():
        return "done"

    now = 0
    tickets = Tickets(lambda: now)
    first = tickets.issue("ann")
    assert [await tickets.once(first, b"stop", act) for _ in "ab"] == [("done", False), ("done", True)]
    now = 1
    for number in range(REMEMBERED):
        assert tickets.expiry(first, "ann") == 5
        await tickets.once(tickets.issue("ann"), bytes(number), act)
    assert tickets.expiry(first, "ann") is None


@pytest.mark.parametrize(
    ("data", "samples"),
    [
        (b"\xef\xbb\xbf S-1 \r\n\r\n007\r\n", ["S-1", "007"]),
        ("SAMPLE ID\nÄ\rÖ".encode("utf-16"), ["Ä", "Ö"]),
        (b"ID;Sample;Mass\n1;\xc4;1,5\n;;\n", ["Ä"]),
        (b'sep=,\n"a, b",1\nc,2', ["a, b", "c"]),
        (b"Lot 5, bag 2\nLot 6", ["Lot 5, bag 2", "Lot 6"]),
        (b"a\t1\nb\t2", ["a", "b"]),
        (b"Sample,Note\na,wet\nb", ["a", "b"]),
        (b'"No";"Sample";"Note"\n1;a;"wet;\nand cold"\n2;b;', ["a", "b"]),
        (b'2" pipe', ['2" pipe']),
    ],
)
def test_a_list_of_samples_as_people_save_it(data, samples):
    assert list(read_samples(data)) == samples


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "1 to 1,000"),
        (b"a\n" * 1001, "1,000"),
        (b"PK\3\4", "workbook"),
        (b"ab\n\nb\x07", "line 3"),
        (b"No,Sample\n1,a\n2,", "line 3"),
        (b'Sample,Note\na,"wet\nb,dry', "line 2: a cell that begins with a quotation mark"),
    ],
    ids=range(6),
)
def test_a_list_that_is_none_is_refused(data, words):
    with pytest.raises(Failure, match=words):
        read_samples(data)


async def test_a_list_that_is_loaded_while_the_old_one_is_read_is_shown(tmp_path):
    with closing(Database(tmp_path)) as store:

        async def read_and_be_overtaken(job):
            found = await store.read(job)
            slow.read = store.read
            await worklist._load(None, ("new",))
            return found

        slow = SimpleNamespace(read=read_and_be_overtaken, write=store.write)
        worklist = Worklist(SimpleNamespace(instrument="b"), Results("b", store, Signal()), slow)
        assert await worklist.rows() == []
        assert [each.sample for each in await worklist.rows()] == ["new"]


def test_a_visitor_who_may_not_see_records_learns_no_sample_or_user_from_the_attention_list():
    entries = [
        Entry(kind, "b", 700, "Müller's sample S-17 has failed", "Look", acknowledged_by="ann")
        for kind in ("run", "printout", "set-aside")
    ]
    site = SimpleNamespace(attention=SimpleNamespace(items=[*map(Item, entries)]))
    for with_records in (True, False):
        for each in concerns(site, with_records=with_records):
            told = str(each.entry.as_json())
            assert ("S-17" in told) == ("'ann'" in told) == with_records and each.entry.acknowledged_by


async def test_a_months_plot_keeps_each_extreme_and_each_gap(tmp_path):
    spike, dip, fault, down = NOW - 20 * DAY + 7, NOW - 20 * DAY + 11, NOW - 9 * DAY + 3, NOW - 5 * DAY
    lines = {at: "GOOD 20500" for at in range(NOW - 21 * DAY, NOW, 60) if not down < at < down + 300}
    lines |= {spike: "GOOD 99000", dip: "MOVING -3000", fault: "LAST_USABLE 777000"}
    with closing(Database(tmp_path)) as store:
        await store.write(history.append, {"it": [(at * 10**6, line) for at, line in lines.items()]})
        outline, asked = Outline(Series(History(store, tmp_path, HistoryConfig()), "it", None, None), 1000), 1
        while not (drawing := await outline.draw(NOW, 30 * DAY, 1, patience=0.01)).is_whole:
            asked += 1
    points = drawing.points
    assert asked > 1 and len(points) < 2000 and [at for at, _ in points] == sorted(at for at, _ in points)
    assert {value for _, value in points} == {20.5, 99, -3, None}
    assert [at for at, value in points if value is None] == [fault, down, NOW]
