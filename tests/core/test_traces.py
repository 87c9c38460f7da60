"""A run's trace, when it is taken up after a crash."""

import csv
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from labgate.runtime.core.clock import Clock
from labgate.runtime.runs.run import Procedure, Run
from labgate.runtime.runs.trace import Trace
from tests.core.rig import on_fake_clock

START = datetime(2027, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(("gap_at", "expected"), [(None, [2, 2]), (3, [2, 3, 3])])
@on_fake_clock
async def test_its_times_never_go_back(gap_at, expected):
    run = Run(None, Procedure(), print, Clock())
    before = Trace({"Block": "degC"}, run)
    run.set_times(2, 0)
    before.add(START + timedelta(seconds=2), "running", 1, {"Block": Decimal(50)})
    if gap_at:
        run.set_times(gap_at, 0)
        before.add_gap(START + timedelta(seconds=gap_at), "no communication")

    run.set_times(2, 0)
    after = Trace({"Block": "degC"}, run, bytes(before.data))
    after.add_crash(START + timedelta(seconds=2))
    rows = list(csv.DictReader(after.data.decode().splitlines()))
    assert [float(each["elapsed_s"]) for each in rows] == expected
    assert [(datetime.fromisoformat(each["time"]) - START).seconds for each in rows] == expected
    assert rows[-1]["state"] == "gateway stopped"
