"""A bug in the runtime's own work for one instrument is told, and restarts that instrument alone."""

import pytest

from tests.control.support import OFF, ON, Reactor
from tests.harness import eventually
from tests.runtime.commanding import store_locked
from tests.runtime.support import NORMAL, awaits_print_key, devices, fresh_readings

BUG = "a planted bug"
PLANTED = f"""
from pathlib import Path
from labgate.runtime.maintenance import counters
from labgate.runtime.runs.manager import RunManager
from labgate.store import settings

def strike(where):
    if (trigger := Path(__file__).with_name(where)).exists():
        trigger.unlink()
        raise ZeroDivisionError({BUG!r})

def put(db, instrument, key, record, put=settings.put):
    strike(instrument + "." + key)
    put(db, instrument, key, record)

def start_local(*arguments, start_local=RunManager.start_local):
    strike("printing")
    start_local(*arguments)

settings.put, RunManager.start_local, counters.SAVE_PERIOD = put, start_local, 0.1
"""


@pytest.fixture
async def start(lab):
    """Starts with the bugs planted, and gives the devices. A healthy balance among them must notice nothing."""
    healthy, watched = lab.add("healthy"), []

    async def start():
        lab.patch(PLANTED)
        lab.expects_traceback = True
        served = await devices(lab)
        await served["healthy"].weighs(0)
        watched.extend([served["healthy"], await served["healthy"].weight.watch()])
        return served

    yield start
    if lab.process.poll() is None:  # Otherwise the test has failed already.
        device, seen = watched
        await fresh_readings(device)
        assert ({each.StatusCode.name for each in seen}, healthy.heard.count("I4")) == ({"Good"}, 1)


async def is_told(lab, events):
    await eventually(lambda: lab.process.poll() is not None or any(BUG in each.Message.Text for each in events))
    assert lab.process.poll() is None, "the whole gateway has ended"
    assert "sitecustomize.py" in lab.log  # The traceback.
    events.clear()


async def test_an_instrument_whose_task_fails_is_restarted_each_time(lab, start):
    balance = lab.add("faulty")
    device = (await start())["faulty"]
    await device.weighs(0)
    events, seen = await device.lads.listen(), await device.weight.watch()
    for grams in (1, 2):
        (lab.folder / "faulty.counters").touch()
        await is_told(lab, events)
        await eventually(lambda grams=grams: balance.heard.count("I4") > grams)
        balance.load(grams, 0)
        await eventually(lambda grams=grams: seen[-1].StatusCode.is_good() and seen[-1].Value.Value == grams)
    assert await device.lads.value("DeviceHealth") == NORMAL
    assert await (await device.run("Register Weight")).value("VariableSet/Sample Weight") == 2


async def test_a_sequence_that_is_cut_short_by_the_restart_switches_off_and_leaves_one_result(lab, start):
    reactor = Reactor(lab, "faulty")
    await reactor.attach((await start())["faulty"].browser)
    await reactor.heat()
    (lab.folder / "faulty.counters").touch()
    await is_told(lab, reactor.events)
    await eventually(lambda: reactor.sim.orders, lambda orders: orders == ON + OFF)
    assert (await reactor.verdict())[0] in ("failed", "interrupted")
    assert await reactor.device.results.members() == [reactor.run_id]


async def test_a_printed_weight_that_cannot_be_stored_is_not_lost_in_silence(lab, start):
    balance = lab.add("faulty", acquire="print")
    device = (await start())["faulty"]
    await awaits_print_key(device, balance)
    events = await device.lads.listen()
    (lab.folder / "printing").touch()
    balance.press_print()
    await is_told(lab, events)

    async def stored_after_another_press():
        """A line that comes while the instrument restarts is not heard."""
        balance.press_print()
        return await device.results.members()

    await eventually(stored_after_another_press)


async def test_the_lock_and_a_weight_that_waits_for_the_store_outlive_a_restart(lab, start):
    balance = lab.add("faulty", acquire="print")
    device = (await start())["faulty"]
    await awaits_print_key(device, balance)
    events, before = await device.lads.listen(), await device.results.members()
    await device.unit.call("Lock/InitLock", "")
    with store_locked(lab):
        balance.load(7, 0)
        balance.press_print()
        await device.weighs(7)
        (lab.folder / "printing").touch()
        balance.press_print()
        await is_told(lab, events)
        await eventually(lambda: "must wait" in lab.log, seconds=40)
    await eventually(lambda: "faulty: restarted" in lab.log)
    [run_id] = set(await device.results.members()) - set(before)
    assert await device.results.value(f"{run_id}/VariableSet/Sample Weight") == 7
    assert await device.unit.value("Lock/Locked")
