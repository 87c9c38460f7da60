"""Starting and stopping."""

import asyncio
import signal
import sqlite3
import time
from contextlib import closing

import anyio
import psutil

from tests.harness import eventually, labgate
from tests.runtime.support import devices, orders, verdict


async def is_refused(lab, words):
    done = await anyio.to_thread.run_sync(labgate, "run", lab.write())
    assert done.returncode != 0
    assert words in " ".join(done.stderr.split()) and "Traceback" not in done.stderr


async def test_start_up_prints_a_few_useful_lines(lab):
    lab.add("mettler")
    lab.add("sartorius", "sartorius-sbi")
    lab.mapping["web"] = {"host": "127.0.0.1", "port": 0}
    lab.environment["PYTHONWARNINGS"] = "default"
    for device in (await devices(lab)).values():
        await device.online()

    assert len(lab.log.splitlines()) < 12
    for useful in (lab.url, str(lab.state), "mettler: connected", "sartorius: connected", "insecure"):
        assert useful in lab.log
    assert await lab.stop(signal.SIGINT) == 0
    assert "warning" not in lab.log.lower()


async def test_sigterm_stops_it_within_2_s_whatever_is_going_on(lab):
    taring, weighing = lab.add("taring"), lab.add("weighing", tcp=True)
    lab.add("missing", plugged=False)
    lab.add("mute", "sartorius-sbi").mute()
    served = await devices(lab)
    for name, simulator in (("taring", taring), ("weighing", weighing)):
        await served[name].online()
        await served[name].weight.watch()
        simulator.load("5", "inf")
    run_id = await served["weighing"].start("Register Weight")
    tare = asyncio.create_task(served["taring"].scale.call("SetTare"))
    await eventually(lambda: orders(taring))

    asked_at = time.monotonic()
    assert await lab.stop() == 0
    assert time.monotonic() - asked_at < 2
    assert "Traceback" not in lab.log
    tare.cancel()
    await asyncio.gather(tare, return_exceptions=True)

    device = await lab.serve("weighing")
    assert await device.results.members() == [run_id]
    assert (await verdict(device.results.at(run_id)))[0] == "interrupted"
    assert orders(taring) == ["T"] and orders(weighing) == []


async def test_a_second_gateway_on_one_state_dir_is_refused(lab):
    simulator = lab.add("balance")
    device = await lab.serve("balance")
    simulator.load("5", "inf")
    run_id = await device.start("Register Weight")

    await is_refused(lab, "another labgate is running")
    simulator.load("5", 0)
    assert await verdict(await device.result(run_id)) == ("completed", "")
    assert simulator.heard.count("I4") == 1


async def test_a_store_of_a_newer_format_is_refused_untouched(lab):
    simulator = lab.add("balance")
    lab.state.mkdir()
    store = lab.state / "labgate.sqlite"
    with closing(sqlite3.connect(store)) as connection:
        connection.executescript("CREATE TABLE later (x); PRAGMA user_version = 9999")
    before = store.read_bytes()

    await is_refused(lab, "format 9999")
    assert store.read_bytes() == before
    assert not simulator.heard


async def test_there_is_no_thread_per_port(lab):
    for number in range(16):
        lab.add(f"balance-{number}", tcp=number % 2, acquire="poll", period=1)
    for device in (await devices(lab)).values():
        await device.online()
    assert psutil.Process(lab.process.pid).num_threads() < 16
