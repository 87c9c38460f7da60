"""`labgate try`, in this process, against simulators on real ports."""

import os
import runpy
import socket
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from decimal import Decimal

import pytest
import serial

from labgate.cli.commands.simulation import simulators
from labgate.cli.commands.simulation.simulators import matching_simulator, simulator_for
from labgate.cli.commands.trying import command
from labgate.config import ConfigError, find_driver, loading
from labgate.config.loading import load_entry
from labgate.errors import UserError
from labgate.sdk import Acquire, Action, Argument, Cover, CoverState, Driver, Line, LineLink, Selector, Sensor, Switch
from labgate.sdk.errors import Mismatch
from labgate.sdk.simulation.cables import PtyCable, TcpCable
from labgate.testing import check_transcript
from tests.cli.instruments import Answering, Streaming, with_parity
from tests.cli.support import invoke
from tests.harness.shared import ROOT
from tests.profiles.support import driver_named

BUILT_IN = list(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["labgate.drivers"])


def tried(folder, driver, simulator, *flags):
    with PtyCable(folder / "port", simulator) as cable:
        return invoke("try", driver, cable.link, *flags)


def run_saved(path):
    (test,) = [each for name, each in runpy.run_path(str(path)).items() if name.startswith("test_")]
    test()


@contextmanager
def changed(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    yield
    path.write_text(text)


@contextmanager
def printing(simulator):
    def keep_printing():
        while not done.wait(1):
            simulator.press_print()

    done = threading.Event()
    threading.Thread(target=keep_printing).start()
    try:
        yield
    finally:
        done.set()


def test_every_built_in_driver_is_read_unchanged_and_saved_as_a_test_that_can_fail(tmp_path, monkeypatch):
    # To read a profile on one thread would hold up the replies on the others.
    drivers = {name: driver_named(name) for name in BUILT_IN}
    for module in (loading, simulators):
        monkeypatch.setattr(module, "find_driver", lambda name, *_: drivers[name])

    def check(name):
        simulator, path = simulator_for(name), tmp_path / f"test_{name}.py"
        before = simulator.guarded_settings()
        only_listens = drivers[name].acquire[0] is Acquire.PRINT
        with PtyCable(tmp_path / name, simulator) as cable, printing(simulator) if only_listens else nullcontext():
            assert command.try_driver(name, cable.link, {}, None, path) == 0, name  # It also replays what it saves.
        assert simulator.guarded_settings() == before and not getattr(simulator, "writes", None)
        with changed(path, "\n  = ", "\n  = 1"), pytest.raises(AssertionError, match="the transcript has"):
            run_saved(path)
        if only_listens:
            return
        driver, text = drivers[name], runpy.run_path(str(path))["TRANSCRIPT"]
        misspelling = type("Link", (driver.link,), {"wrap": lambda link, command: b"?"})
        other = replace(driver, link=misspelling) if "\n  > " in text else find_driver("mt-sics")
        with pytest.raises(AssertionError, match="the driver sent"):
            check_transcript(other, text)

    with ThreadPoolExecutor(8) as threads:  # Each mostly waits.
        list(threads.map(check, [name for name, driver in drivers.items() if driver.simulator]))


def test_a_saved_profile_runs_under_pytest_and_notices_a_changed_driver(tmp_path):
    profile, saved = tmp_path / "climate.yaml", tmp_path / "tests/test_climate.py"
    profile.write_text((ROOT / "mappings/profiles/climate-transmitter.yaml").read_text())
    config = load_entry(str(profile), {"link": "modbus://127.0.0.1", "address": 7})
    with TcpCable(0, matching_simulator(config.driver, config.setup)) as cable:
        done = invoke("try", profile, cable.link.replace("tcp", "modbus"), "--address", "7", "--save", saved)
    assert done.exit_code == 0 and "> hex " in done.stdout and done.stdout in saved.read_text()
    alone = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    tested = subprocess.run([sys.executable, "-m", "pytest"], cwd=saved.parent, env=alone, capture_output=True)
    assert b"1 passed" in tested.stdout
    with changed(saved, 'address="7"', 'address="8"'), pytest.raises(AssertionError, match="the driver sent"):
        run_saved(saved)
    with changed(profile, "degC", "degF"), pytest.raises(AssertionError, match="degF"):
        run_saved(saved)


class QuickLink(LineLink):
    timeout = 0.2


async def read_flow(link):
    line = await link.ask("FLOW", str)
    raise Mismatch("the reply does not fit", line, line.index(","), "F={} ml")


class Valve(Selector):
    states = ("Load", "Inject")

    async def read(self):
        return int(await self.link.ask_number("POS"))


class Lid(Cover):
    async def read(self):
        return CoverState.LOCKED


class Light(Switch):
    async def read(self):
        return 1 / 0


class Dose(Action):
    arguments = {"Volume": Argument()}  # noqa: RUF012


RIG = Driver(
    name="rig",
    summary="",
    line=Line(),
    link=QuickLink,
    capabilities={
        "Flow": Sensor.of("mL/min", read_flow),
        "Mute": Sensor.of("", lambda link: link.ask_number("MUTE")),
        "Light": Light,
        "Level": Sensor.of("%", lambda link: link.ask_number("LEVEL")),
        "Valve": Valve,
        "Lid": Lid,
        "Dose": Dose,
    },
)


def test_each_kind_is_shown_and_no_failure_stops_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "find_driver", lambda name: RIG)
    instrument = Answering({"FLOW": b'\tF=1,5 """ \\ \x1b[2J\r\n', "LEVEL": b"41.50\r\n", "POS": b"1\r\n"})
    done = tried(tmp_path, "rig", instrument, "--save", tmp_path / "test_rig.py")
    assert done.exit_code == 4 and "Not read in full: Flow, Mute, Light." in done.stderr
    assert '  # expected  F={} ml\n  # received  \\tF=1,5 ""\\x22 \\\\ \\x1b[2J\n  #                ^\n' in done.stdout
    for text in ("! NoReply: no reply to 'MUTE'", "a bug in the driver, at cli/test_try.py", "= Inject", "= Locked"):
        assert text in done.stdout
    assert "= 41.50 %" in done.stdout and "= an action, not run; it takes Volume" in done.stdout
    assert list(instrument.heard) == ["FLOW", "MUTE", "LEVEL", "POS"]
    text = runpy.run_path(str(tmp_path / "test_rig.py"))["TRANSCRIPT"]
    assert text.strip() == done.stdout.strip()
    with pytest.raises(AssertionError, match="goes on with Valve, where the transcript goes on with Flow"):
        check_transcript(replace(RIG, capabilities={"Valve": Valve}), text)


def test_silence_and_a_wrong_parity_get_the_services_advice(tmp_path):
    done = tried(tmp_path, "eurotherm", Answering({}), "--option", "timeout=0.05", "--save", tmp_path / "test_it.py")
    assert done.exit_code == 3 and "check the cable, the instrument's power" in done.stderr
    assert not (tmp_path / "test_it.py").exists()
    balance = Streaming(with_parity(b"S S     1.00 g\r\n", "7E1"))
    done = tried(tmp_path, "mt-sics", balance, "--acquire", "listen", "--listen", "1")
    assert done.exit_code == 4 and "the instrument uses 7E1" in done.stderr and balance.received == b""


def test_what_a_balance_says_in_place_of_a_weight_is_a_fault(tmp_path):
    balance = simulator_for("mt-sics")
    balance.load(Decimal(500), 0)
    done = tried(tmp_path, "mt-sics", balance)
    assert done.exit_code == 4 and "? overloaded" in done.stdout and not balance.streaming


def test_a_function_that_the_model_lacks_is_no_failure(tmp_path):
    replies = {"I4": b'I4 A "1"\r\n', "SI": b"S S     1.00 g\r\n"}
    done = tried(tmp_path, "mt-sics", Answering(replies, b"ES\r\n"), "--save", tmp_path / "test_it.py")
    assert done.exit_code == 0 and "  < ES\\r\\n\n  = not on this model: " in done.stdout


def test_a_port_that_is_held_is_left_alone(tmp_path):
    balance = simulator_for("mt-sics")
    with (
        PtyCable(tmp_path / "port", balance) as pty,
        serial.Serial(pty.link, exclusive=True),
        TcpCable(0, balance) as server,
        socket.create_connection(("127.0.0.1", int(server.link.rpartition(":")[2]))),
    ):
        for cable in (pty, server):
            with pytest.raises(UserError, match=r"in use by another program.*service, stop it first"):
                invoke("try", "mt-sics", cable.link)
    assert not balance.heard


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--framing", "9X"], "^line.framing: '9X' is not data bits"),
        (["--address", "1000"], "^address: julabo has addresses 0 to 999"),
        (["--acquire", "listen"], "julabo cannot listen"),
        (["--option", "decimal=1"], "^options.decimal: unknown key; did you mean 'decimals'"),
        (["--option", "generation=older", "--option", "sensors=[external, power]"], "offers no 'power'"),
        (["--option", "sensors=[external"], "is no list"),
        (["--option", "decimals"], "expected KEY=VALUE"),
        (["--save", "profile.yaml"], "pytest cannot run"),
        (["--save", __file__], "is not replaced"),
        ([], "does not exist"),
    ],
)
def test_a_mistake_is_named(tmp_path, flags, message):
    with pytest.raises((ConfigError, UserError), match=message):
        invoke("try", "julabo", tmp_path / "none", *flags)


def test_a_damaged_transcript_names_its_line():
    with pytest.raises(ValueError, match="line 2 of the transcript"):
        check_transcript(find_driver("mt-sics"), "(identify)\n  > I4\\q")


def test_the_printout_in_the_docs_is_true():
    page = (ROOT / "docs/commands.md").read_text().partition("\n## try\n")[2]
    check_transcript("mt-sics", page.partition("```text\n")[2].partition("```")[0])
