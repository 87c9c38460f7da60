"""A stranger's first hour: labgate and a generated plugin, both installed in an environment that had neither."""

import json
import shutil
import subprocess
import sys

import pytest
from asyncua import Client

from tests.cli.support import running
from tests.harness import Browser
from tests.harness.shared import ROOT

pytestmark = [pytest.mark.interop, pytest.mark.timeout(900)]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


async def test_a_generated_plugin_installs_passes_its_tests_and_is_served(tmp_path):
    # From a copy, since a build leaves files behind, and old ones could stand in for missing package data.
    leftovers = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=leftovers)
    programs, plugin = tmp_path / "venv/bin", tmp_path / "acme-ci40"
    labgate, install = programs / "labgate", (programs / "pip", "install", "--constraint", ROOT / "constraints.txt")
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    run(*install, source, cwd=tmp_path)
    run(labgate, "new-driver", "acme-ci40", cwd=tmp_path)
    run(*install, ".[test]", cwd=plugin)
    assert "5 passed" in run(programs / "pytest", cwd=plugin)
    shutil.rmtree(plugin)
    assert "The CI-40 incubator" in run(labgate, "drivers", cwd=tmp_path)

    port, mapping = tmp_path / "port", tmp_path / "lab.yaml"
    instruments = {"incubator": {"driver": "acme-ci40", "link": str(port)}}
    server = {"host": "127.0.0.1", "port": 0, "insecure": True}
    mapping.write_text(json.dumps({"server": server, "instruments": instruments}))
    with (
        running(tmp_path / "simulator.log", labgate, "simulate", "acme-ci40", "--link", port) as simulator,
        running(tmp_path / "labgate.log", labgate, "run", mapping) as service,
    ):
        async with Client(await service.endpoint()) as client:
            incubator = Browser(client).device("incubator")
            await incubator.functions.becomes("CO2/SensorValue", 4.9, seconds=30)
            target = await incubator.functions.node("Temperature/TargetValue")
            await target.write_value(30.5)
            await incubator.functions.becomes("Temperature/TargetValue", 30.5)
            simulator.type("open_door")
            await service.prints("the door is open")
