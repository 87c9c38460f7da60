"""docs/drivers.md: its manual page, its profile and its Python are one instrument."""

import re
import runpy

import pytest
from ruamel.yaml import YAML

from labgate.cli.commands.scaffold import create_plugin
from tests.cli.support import running
from tests.harness import LABGATE, eventually
from tests.harness.shared import ROOT
from tests.service.plugins import install

PAGE = (ROOT / "docs/drivers.md").read_text()


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)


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
    rows = re.findall(r"^\| `([A-Z][^`]*)` \| `([^`]+)` \|", PAGE.partition("## As a profile")[0], re.MULTILINE)
    assert len(rows) == 8
    for command, reply in rows:
        assert incubator.step(f"{command}\r\n".encode(), 0) == f"{reply}\r\n".encode()


async def test_the_profile_serves_the_instrument_and_simulates_it(lab, incubator):
    profile, entry = blocks("yaml")
    (lab.folder / "ci40.yaml").write_text(profile)
    driver, port = YAML(typ="safe").load(entry)["incubator"]["driver"], lab.folder / "port"
    lab.add("incubator", driver, simulator=incubator)
    lab.mapping["instruments"]["simulated"] = {"driver": driver, "link": str(port)}
    with running(lab.folder / "simulator.log", LABGATE, "simulate", driver, "--link", port, cwd=lab.folder):
        device = await lab.serve("incubator")
        functions = device.browser.at(re.search(r"under `(DeviceSet/.*)`", PAGE)[1])
        await functions.becomes("CO2/SensorValue", 4.9)
        await functions.becomes("Temperature/CurrentValue", 21.5)
        await (await functions.node("Temperature/TargetValue")).write_value(30.5)
        assert incubator.goal == 30.5
        await device.browser.device("simulated").functions.becomes("CO2/SensorValue")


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
