"""docs/drivers.md: its manual page, its profile and its Python are one instrument."""

import re
import runpy

import pytest
from ruamel.yaml import YAML

from labgate.cli.commands.scaffold import create_plugin
from tests.cli.support import running
from tests.harness import LABGATE
from tests.harness.shared import ROOT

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
    assert blocks("python") == [(package / "driver.py").read_text()]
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
