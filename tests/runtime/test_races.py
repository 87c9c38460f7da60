"""Things that happen at an awkward moment."""

import asyncio
import random
import sqlite3
import time
from contextlib import closing, suppress

import anyio
import pytest
from asyncua import ua

from tests.harness import BadStatus, eventually
from tests.opcua.support import ask, ours, transport
from tests.runtime.support import MOVING, OFFLINE, awaits_print_key, devices, fresh_readings, orders, verdict


def stored_ids(lab):
    with closing(sqlite3.connect(lab.state / "labgate.sqlite")) as db:
        assert db.execute("SELECT count(*) FROM open_runs").fetchone() == (0,)
        return [run_id for (run_id,) in db.execute("SELECT id FROM results ORDER BY seq")]


@pytest.mark.parametrize("acquire", ["stream", "poll"])
async def test_a_tare_at_the_panel_never_shows_a_wrong_gross_weight_as_good(lab, acquire):
    simulator = lab.add("balance", acquire=acquire)
    simulator.load("50", 0)
    balance = await lab.serve("balance")
    await balance.scale.becomes("CurrentWeight/Gross", 50)
    seen = await balance.scale.watch("CurrentWeight/Gross")
    simulator.press_tare()
    await balance.scale.becomes("CurrentWeight/Tare", 50)
    await fresh_readings(balance)
    assert {each.Value.Value for each in seen if each.StatusCode.is_good()} == {50}


async def test_noise_does_not_spoil_a_later_print_and_prints_are_filed_at_sigterm(lab):
    simulator = lab.add("balance", acquire="print")
    simulator.load("5", 0)
    balance = (await devices(lab))["balance"]
    await awaits_print_key(balance, simulator)
    await anyio.sleep(0.1)  # Past the first line, which is dropped unseen.
    simulator.send(b"\x00")
    await eventually(lambda: balance.lads.value("Diagnostics/UnparsedLines"))
    simulator.press_print()
    (printed,) = await eventually(balance.results.members)
    assert await balance.results.value(f"{printed}/VariableSet/Sample Weight") == 5

    await balance.reaches("Stopped")
    await balance.start("Register Weight")
    simulator.send("S D 1.0 g")
    simulator.send("S D 2.0 g")
    await balance.weighs(2, MOVING)
    assert await lab.stop() == 0
    assert len(stored_ids(lab)) == 4


async def test_replies_that_hold_no_weight_from_the_start_are_named_as_the_cause(lab):
    for mode in ("stream", "poll"):
        lab.add(mode, acquire=mode).frame = "S S     12,340 g"
    for balance in (await devices(lab)).values():
        await eventually(lambda b=balance: b.lads.value("Diagnostics/HealthReason"), lambda text: "12,340" in text)
        assert await balance.weight.status() == OFFLINE


async def test_a_balance_that_is_exchanged_between_slow_polls_files_no_weight(lab):
    simulator = lab.add("balance", "sartorius-sbi", period=4, serial_number="0012345678")
    balance = await lab.serve("balance")
    simulator.serial_number = "99999999"
    simulator.load("7", 0)
    seen = await balance.weight.watch()
    await balance.weighs(status=OFFLINE)
    assert 7 not in [each.Value.Value for each in seen]


async def test_a_call_that_waited_behind_another_is_dropped_with_its_client(lab):
    first, second = lab.add("first"), lab.add("second")
    found = await devices(lab)
    watcher = (await lab.connect()).device("first")
    for balance in found.values():
        await balance.online()
    await found["first"].weight.watch()
    first.load("5", "inf")
    calls = [ua.CallMethodRequest(ours(f"Machines/{name}"), ours(f"Machines/{name}/SetTare"), []) for name in found]
    waiting = asyncio.create_task(ask(found["first"].browser, "Call", MethodsToCall=calls))
    await eventually(lambda: orders(first))
    transport(found["first"].browser).abort()
    await asyncio.gather(waiting, return_exceptions=True)
    first.load("5", 0)
    await watcher.weighs(0)
    await fresh_readings(watcher, 5)
    assert orders(second) == []


async def test_a_storm_of_starts_stops_and_faults_leaves_one_result_for_each_accepted_run(lab):
    simulator = lab.add("balance")
    simulator.load("5", 0)
    balance = await lab.serve("balance")
    chance, accepted, deadline = random.Random(1), [], time.monotonic() + 60

    async def repeat(action, gap):
        while len(accepted) < 25 and time.monotonic() < deadline:
            with suppress(BadStatus):
                await action()
            await anyio.sleep(chance.random() * gap)

    async def start():
        accepted.append(await balance.start(chance.choice(["Register Weight", "Set Tare", "Clear Tare"])))

    async def disturb():
        simulator.power_cycle()
        if chance.random() < 0.5:
            lab.cables["balance"].unplug()
            lab.cables["balance"].plug()

    methods = {"Stop": 0.2, "Abort": 0.3, "Clear": 0.05, "ClearTare": 0.2}
    calls = [repeat(lambda name=name: balance.state.call(name), gap) for name, gap in methods.items()]
    await asyncio.gather(repeat(start, 0.02), repeat(disturb, 2), *calls)
    assert (await verdict(await balance.result(accepted[-1])))[0]
    assert len(accepted) == 25
    assert stored_ids(lab) == accepted
