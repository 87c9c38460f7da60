import os
import signal
import socket

import pytest
from ruamel.yaml import YAML

from tests.cli.support import running
from tests.harness import LABGATE, eventually


async def printed_instruments(simulator):
    return YAML(typ="safe").load((await simulator.prints(r"(?s)instruments:.*?\n\n"))[0])["instruments"]


@pytest.mark.parametrize("arguments", [["mt-sics"], ["sartorius-sbi", "--tcp", "0"]], ids=["pty", "tcp"])
async def test_a_gateway_reads_what_is_typed(lab, tmp_path, arguments):
    with running(tmp_path / "log", LABGATE, "simulate", *arguments) as simulator:
        lab.mapping["instruments"] = await printed_instruments(simulator)
        balance = await lab.serve("simulated")
        await balance.weighs(0)
        simulator.type("load 12.5 0")
        await balance.weighs(12.5)
        simulator.type("unplug")
        await balance.weighs(status="BadNoCommunication")
        simulator.type("PLUG")
        await balance.weighs(12.5)
        assert await simulator.stop() == 0


async def test_a_typing_mistake_is_answered_and_the_simulator_goes_on(tmp_path):
    with running(tmp_path / "log", LABGATE, "simulate", "mt-sics", "--tcp", "0") as simulator:
        port = int((await simulator.prints(r"127.0.0.1:(\d+)\s"))[1])
        for line in ("laod 5", "load", "load heavy", "load nan", "load 1 2 3", b"\xb5\n", "unplug"):
            simulator.type(line)
        await simulator.prints(r"did you mean 'load'\?\n(usage: load GRAMS \[SETTLE\]\n){4}unknown control.*\nok\n")
        with socket.create_server(("127.0.0.1", port)):
            simulator.type("plug")
            await simulator.prints("Address already in use")
        simulator.type("plug")
        await simulator.prints(r"in use.*\nok\n")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGHUP], ids=lambda how: how.name)
async def test_the_link_lasts_until_a_signal_even_with_no_keyboard(tmp_path, how):
    link = tmp_path / "port #1"
    link.symlink_to(tmp_path / "gone")
    with running(tmp_path / "log", LABGATE, "simulate", "mt-sics", "--link", link.name, cwd=tmp_path) as simulator:
        simulator.type("load 1")
        simulator.process.stdin.close()
        await simulator.prints(r"\nok\n")
        assert (await printed_instruments(simulator))["simulated"]["link"] == str(link)
        await eventually(link.is_char_device)
        assert await simulator.stop(how) == 0
    assert not link.is_symlink()


async def test_the_link_of_a_killed_simulator_leads_to_no_other_terminal(tmp_path):
    link = tmp_path / "port"
    with running(tmp_path / "log", LABGATE, "simulate", "mt-sics", "--link", link) as simulator:
        await printed_instruments(simulator)
    ends = [end for _ in range(100) for end in os.openpty()]  # One of them takes the number that has come free.
    is_reached = link.exists()
    for end in ends:
        os.close(end)
    assert link.is_symlink() and not is_reached
