from decimal import Decimal
from urllib.parse import urlencode

import pytest

from labgate.store.records import Variable
from labgate.web.records import plots
from tests.store.support import fill, result
from tests.web.support import MARKUP, get, page_on


async def test_pages_hold_every_result_once_and_the_newest_first(tmp_path):
    fill(tmp_path, [result(number, "ab"[number % 2], minute=number // 3, job="j") for number in range(120)])
    async with page_on(tmp_path) as page:
        found, paths = [], ["/results?job=j"]
        while paths:
            reply = await get(page, paths[0])
            found, paths = found + reply.links("/results/"), reply.links("/results?")
    assert found == [f"/results/{'ab'[number % 2]}/run-{number}" for number in reversed(range(120))]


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
