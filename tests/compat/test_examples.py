"""What people have copied from the manual of release 0.1.0 works with this one."""

import json
import re
import runpy
import subprocess
import sys

import anyio
import pytest

from labgate.config import load_mapping
from labgate.config.profiles import load_profile
from labgate.testing import check_contract
from tests.cli.support import invoke, running
from tests.compat.release import register
from tests.harness import LABGATE
from tests.security import pki
from tests.store.populated import assert_holds


def mappings(release):
    """Those of the manual are written beside the example files, whose profiles they may name."""
    examples = [*release.examples("yaml", "README.md"), *release.examples("yaml")]
    for number, text in enumerate(each for each in examples if "instruments:" in each):
        (release.folder / f"mappings/manual-{number}.yaml").write_text(text)
    return sorted(release.folder.glob("mappings/*.yaml"))


def profiles(release):
    examples = [each for each in release.examples("yaml") if "capabilities:" in each]
    for number, text in enumerate(examples):
        head = "" if text.startswith("name:") else "name: part\n" + "link: {kind: line}\n" * ("link:" not in text)
        (release.folder / f"mappings/profiles/manual-{number}.yaml").write_text(head + text)
    return sorted(release.folder.glob("mappings/profiles/*.yaml"))


def test_its_mappings_and_profiles_load(release):
    assert len([load_mapping(each, {}) for each in mappings(release)]) > 10
    assert len([load_profile(each) for each in profiles(release)]) == 6


@pytest.mark.interop
def test_its_mappings_mean_the_same(release):
    """`check --json` has each default too, so this also finds a driver whose line settings have changed."""
    pki.save(release.folder / "mappings/issuer.pem", pki.application("issuer"))
    for path in mappings(release):
        before = release.labgate("check", path, "--json").stdout
        assert_holds(json.loads(invoke("check", path, "--json").stdout), json.loads(before), path.name)


@pytest.mark.interop
async def test_its_profiles_keep_the_contract_and_pass_the_manuals_test(release, tmp_path, monkeypatch):
    for path in profiles(release):
        await check_contract(load_profile(path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bath.yaml").write_text(release.examples("yaml", "docs/profiles.md")[0])
    (tmp_path / "example.py").write_text(*release.examples("python", "docs/profiles.md"))
    await runpy.run_path("example.py")["test_the_level"]()


@pytest.mark.interop
async def test_its_scripts_run_against_the_demo(release, tmp_path):
    examples = [*release.examples("python", "README.md"), *release.examples("python")]
    scripts = {found[1]: each for each in examples if (found := re.match(r"# (\w+)\.py\n", each))}
    outputs = {"dose": r"completed\n.*Infused", "weigh": r"\d{8}-\S+ \d+\.\d+ g\n"}
    assert scripts.keys() == outputs.keys()
    with running(tmp_path / "log", LABGATE, "demo", "--port", "0") as demo:
        url = await demo.endpoint()
        await demo.prints(r"bench-balance +\S+ g stable")
        for name, text in scripts.items():
            done = await anyio.run_process([sys.executable, "-c", text, url], check=False)
            assert re.match(outputs[name], done.stdout.decode()), done.stderr.decode()
        assert await demo.stop() == 0


@pytest.mark.interop
async def test_its_generated_plugin_passes_its_tests_and_is_served(release, lab):
    assert release.labgate("new-driver", "acme-ci40", cwd=lab.folder).returncode == 0
    plugin = register(lab.folder / "acme-ci40", "0.1.0")
    done = subprocess.run([sys.executable, "-m", "pytest"], cwd=plugin, capture_output=True, text=True)
    assert done.returncode == 0 and "5 passed" in done.stdout, done.stdout

    lab.environment["PYTHONPATH"] = str(plugin)
    simulator = runpy.run_path(str(plugin / "labgate_acme_ci40/simulator.py"))["Incubator"]()
    lab.add("incubator", "acme-ci40", simulator=simulator)
    functions = (await lab.serve("incubator")).functions
    await functions.becomes("CO2/SensorValue", 4.9)
    await (await functions.node("Temperature/TargetValue")).write_value(30.5)
    assert simulator.goal == 30.5
