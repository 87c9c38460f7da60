import csv
from datetime import UTC, datetime, timedelta

from labgate.runtime.core.clock import Clock
from labgate.runtime.runs.run import Procedure, Run
from labgate.runtime.runs.trace import Trace
from labgate.store.records import RunStart, Template


async def test_a_step_of_the_clock_neither_moves_the_elapsed_time_nor_costs_rows():
    now = datetime.now(UTC)
    run = Run(RunStart("id", "oven", Template("t", now, now), "", "", now), Procedure(), lambda _: None, Clock())
    trace = Trace({}, run)
    for seconds, days in enumerate((0, 1, 0, -1, 0)):
        run.set_times(seconds, 10)
        trace.add(now + timedelta(days, seconds), "running", 1, {})
    rows = csv.DictReader(trace.data.decode().splitlines())
    assert [float(row["elapsed_s"]) for row in rows] == [10, 11, 12, 13, 14]
