"""An ASTM analyser and the running service. LABGATE_ASTM_KILLS sets the number of kills."""

import os
import random
import signal
import sqlite3
from contextlib import closing

import anyio
import httpx
import pytest

from labgate.cli.commands.probing.patients import PatientScreen
from labgate.runtime.supervision.diagnosis import examine
from labgate.sdk.simulation.cables import CallingCable
from labgate_drivers.astm_e1381.simulator import AnalyserSimulator
from tests.cli.support import running
from tests.drivers.astm import ACK, END, ENQ, EOT, NAK, frames, leaked, message, order
from tests.harness import LABGATE, eventually, free_port, labgate
from tests.links.test_listen import dial, link_to


def add_analyser(lab):
    port = free_port()
    lab.mapping["instruments"]["analyser"] = {"driver": "astm-e1381", "link": link_to(port)}
    return port


def database(lab):
    return closing(sqlite3.connect(lab.state / "labgate.sqlite", isolation_level=None))


def stored(lab):
    """The sample and outcome of each result."""
    with database(lab) as db:
        return db.execute("SELECT body ->> '$.start.samples[0].id', body ->> '$.outcome' FROM results").fetchall()


async def exchange(stream, *pieces):
    answers = b""
    with anyio.fail_after(20):
        for piece in pieces:
            await stream.send(piece)
            answers += await stream.receive()
    return answers


async def test_a_result_for_each_order_on_a_serial_port(lab):
    analyser = lab.add("analyser", "astm-e1381")
    await lab.start()
    device = (await lab.connect()).device("analyser")
    await eventually(lambda: device.lads.value("Diagnostics/HealthReason"), lambda text: "waiting for" in text)
    run_id = await device.start("Measure", samples=["S|1"])
    analyser.damage("2")
    analyser.measure("S|1", "7.25")
    result = await device.result(run_id)
    assert await result.value("VariableSet/Outcome") == "completed"
    assert await result.value("VariableSet/GLU") == 7.25
    assert await result.value("VariableSet/Tests/2/Range") == "136 to 145"
    assert b"\rP|1|||||||\r" in await result.download("FileSet/record.txt")
    await eventually(lambda: analyser.delivered)
    assert set(analyser.heard) == {"\x06", "\x15"}


async def test_the_last_frame_waits_for_the_store_and_a_message_that_comes_again_is_stored_once(lab):
    port, (*first, last) = add_analyser(lab), frames(message("S-1"))
    undated = frames(["H|\\^&", *order("QC", time=""), END])
    await lab.start()
    async with await dial(port) as stream:
        assert await exchange(stream, ENQ, *first) == ACK * 5
        with database(lab) as db:
            db.execute("BEGIN IMMEDIATE")
            await stream.send(last)
            with anyio.move_on_after(0.5):
                raise AssertionError(f"{await stream.receive()} came before the result was stored")
            await stream.aclose()  # It has given up, and its next connection must not get the late answer.
            again = await dial(port)
    async with again:
        assert await exchange(again, ENQ, first[0][:-3] + b"?\r\n", *first, last) == ACK + NAK + ACK * 5
        assert stored(lab) == [("S-1", "completed")]
        await exchange(again, EOT + ENQ, *undated, EOT + ENQ)
    await lab.crash_and_restart()
    async with await dial(port) as stream:
        assert await exchange(stream, ENQ, *frames(message("S-1", "S-2"), 240)) == ACK * 3
        await exchange(stream, EOT + ENQ, *undated)  # A new measurement, whose transfer does not end.
    async with await dial(port) as stream:
        await exchange(stream, ENQ, *undated)
    assert stored(lab) == [(each, "completed") for each in ("S-1", "QC", "S-2", "QC")] and "came again" in lab.log


async def test_try_shows_no_patient_either():
    cable = CallingCable(free_port(), analyser := AnalyserSimulator())
    analyser.time_scale = 15
    analyser.measure("S-1")
    with cable:
        tried = await anyio.to_thread.run_sync(labgate, "try", "astm-e1381", cable.link)
    assert "mmol/L" in tried.stdout and "P|1|||" in tried.stdout and "Erika" not in tried.stdout + tried.stderr
    assert analyser.waiting, "a result that nobody has stored was acknowledged"


async def test_kills_lose_no_order_and_double_none(lab):
    analyser, dice = AnalyserSimulator(), random.Random(1)
    analyser.time_scale = 15
    cable = lab.cables["analyser"] = CallingCable(add_analyser(lab), analyser, peer="127.0.0.2")
    cable.plug()
    samples = []
    await lab.start()
    for _ in range(int(os.environ.get("LABGATE_ASTM_KILLS", "1"))):
        for _ in range(5 - len(analyser.waiting)):
            samples.append(f"S-{len(samples)}")
            analyser.measure(samples[-1])
        await eventually(lambda: len(analyser.waiting) < 5, seconds=30)
        await anyio.sleep(dice.uniform(0, 0.08))
        await lab.crash_and_restart()
    await eventually(lambda: not analyser.waiting, seconds=60)
    results = stored(lab)
    assert [sample for sample, outcome in results if outcome == "completed"] == samples
    print(f"{len(samples)} orders, {len(results)} results")


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_the_probe_shows_no_patient(size):
    whole = b"".join(frames(message("S-1"), 25))
    for data in (whole, b"".join(frames(message("S-1"))[1:]), "\r".join(message("S-1")[1:]).encode()):
        screen = PatientScreen()
        shown = b"".join(screen(data[at : at + size]) for at in range(0, len(data), size))
        assert not leaked(shown) and ("astm-e1381" in examine([], shown).dialects) == data.startswith(b"\2")


async def test_the_patient_is_nowhere(lab):
    port = add_analyser(lab)
    split = frames(message("S-1"), 25)
    with running(lab.folder / "log", LABGATE, "run", lab.write(), "--trace") as service:
        page = (await service.prints(r"status page is at (\S+)\s"))[1]
        async with await dial(port) as stream:
            await stream.send("\r".join(message("S-0")).encode())
            await exchange(stream, ENQ)
            for frame in split:
                await exchange(stream, frame[:2] + bytes([frame[2] ^ 2]) + frame[3:])
                await stream.send(frame[:15])
                await anyio.sleep(0.01)
                await exchange(stream, frame[15:])
            await exchange(stream, EOT + ENQ, *split[:3])
            await stream.send(split[3][:-8])
        await service.prints("cut short")
        async with httpx.AsyncClient(base_url=page, trust_env=False) as client:
            pages = [(await client.get(each)).text for each in ("instruments/analyser", "status.json", "")]
        assert await service.stop(signal.SIGTERM) == 0
    assert "mmol" in pages[0] and "mmol" in (lab.state / "traces/analyser.trace").read_text()
    assert stored(lab) == [("S-1", "completed"), (None, "failed")]
    files = [
        each for each in lab.state.rglob("*") if each.is_file() and each.suffix not in (".reserve", ".pem", ".der")
    ]
    for data in (service.output, *pages, *(each.read_bytes() for each in files)):
        assert not leaked(data)
