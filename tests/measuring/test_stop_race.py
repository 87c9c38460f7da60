"""A record that comes just as a run that waits for one is stopped."""

import asyncio

import anyio
import pytest

from labgate.config import find_driver
from labgate.runtime.capabilities.measuring.filing import Filing
from labgate.runtime.capabilities.measuring.records import RecordService
from labgate.runtime.runs.manager import StartRequest
from labgate.sdk import Record
from tests.core.rig import on_fake_clock, running


@pytest.mark.parametrize("turns", range(4))
@on_fake_clock
async def test_it_is_in_one_completed_result(turns):
    async with running(find_driver("mettler-sevencompact"), acquire="print") as rig:
        assert await rig.send(rig.unit.start, StartRequest("Measure")) == "Good"
        await anyio.sleep(1)
        procedure = rig.runs.latest.value.procedure

        async def record():
            for _ in range(turns):
                await asyncio.sleep(0)
            await rig.instrument.handler(RecordService)._take(Filing(Record(b"it", at=rig.clock.wall())))

        async def halt_as_it_comes(*arguments, halt=procedure.halt):
            rig.tasks.start_soon(record)
            await halt(*arguments)

        procedure.halt = halt_as_it_comes
        assert await rig.send(rig.unit.stop) == "Good"
        await anyio.sleep(1)
        assert sum(each.endswith(" completed") for each in rig.told) == 1, rig.told
