"""docs/drivers.md: its steps are taken as a reader takes them, and its manual pages are what its drivers speak."""

import re
import runpy
import shlex
from decimal import Decimal
from functools import partial
from typing import ClassVar

import anyio
import pytest
from ruamel.yaml import YAML

from labgate.cli.commands.scaffold import create_plugin
from labgate.profiles import load_profile
from labgate.sdk import Refused
from labgate.sdk.simulation import Simulator
from labgate.sdk.simulation.cables import PtyCable
from tests import harness
from tests.cli.support import running
from tests.cli.test_try import run_saved
from tests.harness import LABGATE, eventually
from tests.harness.shared import ROOT
from tests.profiles.support import Bench
from tests.service.plugins import install

PAGE = (ROOT / "docs/drivers.md").read_text()
PROFILE_PART, PYTHON_PART, _ = re.split("## In Python|## Blocking code", PAGE)


def blocks(language, part=PAGE):
    return re.findall(rf"^```{language}\n(.*?)^```$", part, re.MULTILINE | re.DOTALL)


@pytest.fixture
def package(tmp_path):
    return create_plugin("acme-ci40", tmp_path) / "labgate_acme_ci40"


@pytest.fixture
def incubator(package):
    return runpy.run_path(str(package / "simulator.py"))["Incubator"]()


def test_the_python_is_what_new_driver_makes(package):
    """That is run by tests/cli/test_new_driver.py."""
    assert blocks("python")[0] == (package / "driver.py").read_text()
    assert len(blocks("python")[0].splitlines()) <= 55


def test_the_simulator_follows_the_manual_page(incubator):
    rows = manual(PYTHON_PART)
    assert len(rows) == 8
    for command, reply in rows:
        assert incubator.step(f"{command}\r\n".encode(), 0) == f"{reply}\r\n".encode()


def manual(part):
    return re.findall(r"^\| `([$A-Z][^`]*)` \| `([^`]+)` \|", part, re.MULTILINE)


class Bath(Simulator):
    """It knows the lines of the manual page, and nothing of the profile."""

    replies: ClassVar = dict(manual(PROFILE_PART))

    def split(self, received):
        *lines, rest = received.split(b"\r")
        return [each.decode() for each in lines], rest

    def answer(self, command):
        self.send(f"{self.replies.get(command, '$ERR*45')}\r".encode())


async def test_the_steps_lead_from_the_manual_page_to_a_served_instrument(lab):
    labgate = partial(harness.labgate, cwd=lab.folder)
    port, file = lab.folder / "port", lab.folder / "cb20.yaml"
    lines = "".join(blocks("sh", PROFILE_PART)).replace("/tmp/bath", str(port)).splitlines()
    start, simulate, attempt, save, test, run = (shlex.split(each)[1:] for each in lines)
    (profile, entry), (good, bad) = blocks("yaml", PROFILE_PART), blocks("text", PROFILE_PART)

    assert labgate(*start).returncode == 0 and file.exists()
    with PtyCable(port, Bath()):
        file.write_text(profile.replace("SP=", "S="))
        assert (done := labgate(*attempt)).returncode == 4 and bad in done.stdout and "^" in bad
        file.write_text(profile)
        assert (done := labgate(*attempt)).returncode == 0 and good in done.stdout
        assert labgate(*save).returncode == 0
    assert test[:2] == ["-m", "pytest"]
    await anyio.to_thread.run_sync(run_saved, lab.folder / test[2])

    lab.mapping["instruments"] = YAML(typ="safe").load(entry.replace("/tmp/bath", str(port)))
    real = lab.add("real", "./cb20.yaml", simulator=Bath())
    assert run == ["run", lab.path.name]
    with running(lab.folder / "simulator.log", LABGATE, *simulate, cwd=lab.folder) as simulator:
        await simulator.prints(re.escape(str(port)))
        device = await lab.serve("bath")
        functions = device.browser.at(re.search(r"under `(DeviceSet/.*?)`", PAGE)[1])
        await functions.becomes("Temperature/CurrentValue")
        simulator.type("fault water")
        await eventually(lambda: "the water is low" in lab.log)
        await functions.becomes("Temperature/CurrentValue")
        simulator.type("fault sensor")
        await functions.becomes("Temperature/CurrentValue", status="BadSensorFailure")
        simulator.type("fault")
        await functions.becomes("Temperature/CurrentValue")

    functions = device.browser.device("real").functions
    await functions.becomes("Temperature/CurrentValue", 21.5)
    real.replies = real.replies | {"$RD*16": real.replies["$RD*16"].replace("21.5", "27.5")}
    await functions.becomes("Temperature/CurrentValue", status="BadNoCommunication")


async def test_the_profile_sends_the_commands_of_the_manual_page(tmp_path):
    (tmp_path / "cb20.yaml").write_text(blocks("yaml")[0])
    bench = Bench(load_profile(tmp_path / "cb20.yaml"), Bath())
    await bench["Temperature"].write_setpoint(Decimal("30.5"))
    await bench["Temperature"].switch(True)
    assert bench.requests() == list(Bath.replies)[2:]
    with pytest.raises(Refused, match="does not accept"):
        await bench["Temperature"].write_setpoint(Decimal(31))


VENDOR = """
import pathlib, time

def read_temperature():
    while pathlib.Path(__file__).with_name("stuck").exists():
        time.sleep(0.02)
    return 21.5
"""


async def test_the_example_of_blocking_code_holds_up_no_other_instrument(lab, incubator):
    _, example = blocks("python")
    folder = install(lab, "acme-probe", example)
    (folder / "acme_sdk.py").write_text(VENDOR)
    lab.add("probe", "acme-probe", simulator=incubator)
    lab.add("balance")
    probe = await lab.serve("probe")
    await probe.functions.becomes("Temperature/SensorValue", 21.5)
    await (balance := probe.browser.device("balance")).online()
    seen = await balance.weight.watch()
    (folder / "stuck").touch()
    await eventually(lambda: "probe: no communication" in lab.log)
    (folder / "stuck").unlink()
    await probe.online()
    assert {each.StatusCode.name for each in seen} == {"Good"}
    assert "frozen" not in lab.log and "held up" not in lab.log
