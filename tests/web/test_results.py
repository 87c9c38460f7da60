import codecs
import csv
import io
import re
import sqlite3
import zipfile
from contextlib import closing
from decimal import Decimal
from html import unescape
from urllib.parse import urlencode

import pytest

from labgate.store.records import Variable
from labgate.store.schema import MIGRATIONS
from labgate.web.records import plots
from tests.store.support import fill, result
from tests.web.support import MARKUP, get, page_on


async def test_pages_hold_every_result_once_and_lead_both_ways(tmp_path):
    fill(tmp_path, [result(number, "ab"[number % 2], minute=number // 3, job="j") for number in range(120)])

    async def walk(reply, direction):
        pages = [reply]
        while found := re.search(rf'rel="{direction}"[^>]*href="([^"]*)"', pages[-1].body.decode()):
            pages.append(await get(page, unescape(found[1])))
        return pages

    async with page_on(tmp_path) as page:
        older = await walk(await get(page, "/results?job=j"), "next")
        newer = await walk(older[-1], "prev")
    found = [link for each in older for link in each.links("/results/")]
    assert found == [f"/results/{'ab'[number % 2]}/run-{number}" for number in reversed(range(120))]
    assert [each.links("/results/") for each in newer] == [each.links("/results/") for each in older[::-1]]
    assert all("120 results" in each.text for each in older)


async def test_a_search_takes_ids_as_people_type_them(tmp_path):
    ids = [" Straße-1 ", "STRASSE-12", "e\u0301cole", "50%_x", "50 x"]
    fill(tmp_path, [result(number, samples=[each, each + "b"], job="Day 1") for number, each in enumerate(ids)])
    async with page_on(tmp_path) as page:
        for typed, numbers in [
            ("  strasse-1 ", "10"),
            ("straße-12", "1"),
            ("École", "2"),
            ("50%", "3"),
            ("RUN-4", "4"),
            ("run", ""),
        ]:
            reply = await get(page, "/results?" + urlencode({"sample": typed, "job": "day"}))
            assert "".join(link[-1] for link in reply.links("/results/")) == numbers
            assert f"{len(numbers)} result" in reply.text
        assert (await get(page, "/sample?id=strasse-1")).links("/results/") == ["/results/balance/run-0"]
        assert (await get(page, "/sample?id=strasse")).status == 404


async def test_the_results_of_the_first_release_are_found_in_any_case(tmp_path):
    fill(tmp_path, [result(1, samples=["Old-1"])])
    with closing(sqlite3.connect(tmp_path / "labgate.sqlite")) as db, closing(sqlite3.connect(":memory:")) as first:
        first.executescript(MIGRATIONS[0])
        known = set(first.execute("SELECT type, name FROM sqlite_master"))
        for kind, name in set(db.execute("SELECT type, name FROM sqlite_master WHERE sql NOT NULL")) - known:
            db.execute(f"DROP {kind} IF EXISTS {name}")
        db.execute("PRAGMA user_version = 1")
    async with page_on(tmp_path) as page:
        assert "1 result" in (await get(page, "/results?sample=OLD")).text


async def test_a_search_is_downloaded_whole(tmp_path, monkeypatch):
    weight = Variable("Sample Weight", Decimal("-1.2000"), unit="g")
    filed = [result(number, samples=["=é;1"], job="j", variables=[weight] * (number == 449)) for number in range(450)]
    fill(tmp_path, [*filed, result(450)], name="../x")
    async with page_on(tmp_path) as page:
        for separator, mark, number in [
            ("comma", ",", "-1.2000"),
            ("semicolon", ";", "-1,2000"),
            ("tab", "\t", "-1.2000"),
        ]:
            body = (await get(page, f"/results.csv?job=J&separator={separator}")).body
            rows = list(csv.DictReader(io.StringIO(body.decode("utf-8-sig")), delimiter=mark))
            assert body.startswith(codecs.BOM_UTF8) and [each["seq"] for each in rows] == [*map(str, range(1, 451))]
            assert (rows[-1]["samples"], rows[-1]["Sample Weight (g)"], rows[0]["Sample Weight (g)"]) == (
                "'=é;1",
                number,
                "",
            )
        archive = zipfile.ZipFile(io.BytesIO((await get(page, "/results.zip?job=j")).body))
        assert len(archive.namelist()) == 1 + 2 * 450 and archive.read("balance/run-7/..%2Fx") == b"\0\xffrun-7"
        assert (await get(page, "/results.csv?separator=x")).status == 400
        monkeypatch.setattr("labgate.web.stored.MOST_IN_AN_ARCHIVE", 450)
        assert "up to 450 results" in (await get(page, "/results.zip")).text


async def test_a_search_takes_all_that_is_given(tmp_path):
    days = 24 * 60
    fill(tmp_path, [result(1, samples=["s"]), result(2, "other", samples=["s"], task="t"), result(3, minute=9 * days)])
    async with page_on(tmp_path) as page:
        for query, numbers in [
            ("sample=s&job=&since=", "21"),
            ("sample=s&task=t", "2"),
            ("instrument=balance", "31"),
            ("since=2020-03-06", "3"),
            ("until=2020-03-06", "21"),
            ("sample=%ff", ""),
        ]:
            assert "".join(link[-1] for link in (await get(page, f"/results?{query}")).links("/results/")) == numbers
        for query, words in [("since=soon", "'soon' is no date"), ("after=x", "no page of a search")]:
            reply = await get(page, f"/results?{query}")
            assert reply.status == 400 and words in reply.text


async def test_a_clients_text_stays_text_and_a_file_is_only_saved(tmp_path):
    weight = Variable("Sample Weight", Decimal("1.2000"), unit="g")
    fill(tmp_path, [result(1, samples=[MARKUP], job="\udcff", variables=[weight])], name='a"\r\n/.html')
    async with page_on(tmp_path) as page:
        for path in ("/results?" + urlencode({"sample": MARKUP}), "/results/balance/run-1"):
            reply = await get(page, path)
            assert MARKUP in reply.text and "1.2000 g" in reply.text and b"<img src=x" not in reply.body
        file = await get(page, "/results/balance/run-1/0")
        assert file.body == b"\0\xffrun-1" and file.headers["Content-Type"] == "application/octet-stream"
        assert file.headers["Content-Disposition"] == "attachment; filename*=UTF-8''a%22%0D%0A%2F.html"
        for path in ("/results/balance/run-1/1", "/results/other/run-1", "/instruments/none", "/static/none"):
            assert (await get(page, path)).status == 404


def test_a_long_trace_keeps_its_spike_and_its_gap():
    cells = {7_777: "99", 12_345: ""}
    rows = "".join(f"t,{second},Execute,1,{cells.get(second, '20.5')},\r\n" for second in range(30_000))
    [(title, points)] = plots(f"time,elapsed_s,state,step,Bath_degC,Empty_g\r\n{rows}".encode()).items()
    assert title == "Bath (°C)" and len(points) < 2000
    assert {(0, 20.5), (7_777, 99), (12_345, None), (29_999, 20.5)} <= set(points)


@pytest.mark.parametrize("trace", [b"", b"\xff\0", b"a\n1\n", b"t,e,s,s,v\n1,nan,1,1,1\n1,1,1,1,inf\n1,2\n"])
def test_a_trace_that_is_none_has_no_plot(trace):
    assert plots(trace) == {}
