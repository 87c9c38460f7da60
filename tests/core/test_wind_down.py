"""What waits to be stored when the service stops, and what an instrument leaves behind."""

import anyio
import pytest

from labgate.runtime.host import Host
from labgate.runtime.runs.manager import LAST_STORING_WAIT
from labgate.runtime.runs.run import Procedure
from labgate.store import chain
from tests.core.rig import on_fake_clock, oven_rig


class Printed(Procedure):
    async def perform(self, run):
        pass


@pytest.mark.parametrize(("commit_time", "stored"), [(0.1, 20), (4, 3), (None, 0)], ids=["slow", "too slow", "full"])
@on_fake_clock
async def test_each_run_from_the_panel_is_stored_or_logged(commit_time, stored, caplog):
    async with oven_rig() as (rig, _):
        rig.store.commit_time, rig.store.is_full = lambda: commit_time or 0.001, commit_time is None
        for _ in range(20):
            rig.runs.start_local(Printed())
        began = rig.loop.time()
        await rig.runs.wind_down()
        assert rig.loop.time() - began <= (LAST_STORING_WAIT if commit_time else 1)
        left_with = chain.length(rig.store.db, "results")
    logged = caplog.text.count("NOT STORED (result of it)")
    assert left_with <= stored == 20 - logged


@on_fake_clock
async def test_an_instrument_that_cannot_be_made_leaves_nothing_on_its_bus(monkeypatch):
    async with oven_rig() as (rig, _):
        port, config = rig.instrument.connection._port, rig.instrument.config
        before = list(port.handles), list(port.observers)
        monkeypatch.setattr("labgate.runtime.instrument.Counters", None)
        with pytest.raises(ExceptionGroup):
            async with anyio.create_task_group() as tasks:
                await tasks.start(Host("other", config, port, rig.context, print).keep)
        assert (port.handles, port.observers) == before
        assert not rig.instrument.connection._bus._others
