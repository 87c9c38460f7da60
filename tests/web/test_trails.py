import csv
import io
from datetime import timedelta

from labgate.store import excursions
from labgate.store.database import amendment
from labgate.store.excursions import Excursion
from tests.store.support import NOON
from tests.web.support import MARKUP, get, page_on


async def test_past_alarms_are_listed_searched_and_downloaded(tmp_path):
    starts = [NOON + timedelta(minutes=number) for number in range(60)]
    with amendment(tmp_path) as db:
        for number, at in enumerate(starts):
            text = f"Warm-{number:02} {MARKUP}"
            excursions.put(db, [Excursion(str(number), "freezer", "Temperature", "level", "High", text, at, at)])
    async with page_on(tmp_path) as page:
        first = await get(page, "/alarms")
        assert "60 alarms" in first.text and "Warm-10" in first.text and "Warm-09" not in first.text
        assert MARKUP in first.text and MARKUP.encode() not in first.body
        assert first.links("/alarms?") == ["/alarms?skip=50"]
        last = await get(page, "/alarms?skip=50")
        assert "Warm-09" in last.text and last.links("/alarms?") == ["/alarms?skip=0"]
        assert "1 alarm " in (await get(page, "/alarms?text=wARM-07")).text
        table = (await get(page, "/alarms.csv")).body.decode("utf-8-sig")
    assert [each["started"] for each in csv.DictReader(io.StringIO(table))] == [each.isoformat() for each in starts]
