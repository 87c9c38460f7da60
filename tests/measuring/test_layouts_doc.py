"""The examples of docs/layouts.md, with `labgate try` and with their simulators."""

import json
import re
import shlex
from dataclasses import replace

import pytest
from ruamel.yaml import YAML

from labgate.config import ConfigError, find_driver
from labgate.config.profiles import load_profile
from labgate.profiles.schema import profile_schema
from labgate.sdk import Record
from labgate.sdk.layouts import LayoutRecords
from labgate.sdk.testing import transcript
from labgate.testing import ContractBroken, check_contract
from tests.harness import labgate
from tests.harness.shared import ROOT
from tests.measuring.printouts import SAMPLES, told
from tests.profiles.support import Bench
from tests.profiles.test_schema import problems

PAGE = (ROOT / "docs/layouts.md").read_text()
EXAMPLES = dict(
    zip(
        ("report.txt", "export.csv", "titration.txt", "osmometer.txt"),
        re.findall(r"(?s)```text\n(.*?)```\s+```yaml\n(.*?)```", PAGE),
        strict=True,
    )
)
PROFILES = {found[1]: found[0] for found in re.finditer(r"(?s)(?<=```yaml\n)name: (\S+).*?(?=```)", PAGE)}
SHOWN = {
    "report.txt": ["sample: S-001", "Weight: 5.000 g", "Moisture: 12.50 %MC"],
    "export.csv": ["sample: S-002", "Water: 13040 ppm", "Date: 2026-03-31T09:41:00", "Operator: 'Ann'"],
    "titration.txt": ["Blank/Volume: 0.04 mL", "Sample/Volume: 2.31 mL", "Curve/2/Volume: 2.3 mL", "Curve/1/pH: 2.9"],
    "osmometer.txt": ["sample: S-001", "Osmolality: 290 mOsm/kg", "Kind: 'Calibration'", "Slope: 99.1 %"],
}


def profile(folder, text):
    (folder / "profile.yaml").write_text(text)
    return load_profile(folder / "profile.yaml")


def with_layout(keys):
    return json.dumps({"capabilities": {"Results": {"kind": "records"} | YAML(typ="base", pure=True).load(keys)}})


@pytest.mark.parametrize("name", EXAMPLES)
def test_try_reads_each_example(name, tmp_path):
    data, keys = EXAMPLES[name]
    (tmp_path / name).write_text(data)
    (tmp_path / "profile.yaml").write_text(keys)
    [entry] = YAML(typ="base").load(keys).get("instruments", {"": {"driver": "./profile.yaml"}}).values()
    options = [
        f"--option={key}={each if isinstance(each, str) else json.dumps(each)}"
        for key, each in entry.get("options", {}).items()
    ]
    done = labgate("try", entry["driver"], name, *options, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert not [each for each in SHOWN[name] if f"  = {each}\n" not in done.stdout], done.stdout


def test_try_prints_what_the_page_shows_and_tells_a_failure(tmp_path):
    command, output = re.search(r"(?s)```console\n\$ labgate (.*?)\n(.*?)```", PAGE).groups()
    (tmp_path / "report.txt").write_text(EXAMPLES["report.txt"][0])
    assert labgate(*shlex.split(command), cwd=tmp_path).stdout == output
    (tmp_path / "report.txt").write_text(EXAMPLES["report.txt"][0].partition("0 %MC")[0])
    done = labgate(*shlex.split(command), cwd=tmp_path)
    assert done.returncode == 4 and "cut short" in done.stdout and "12.5" not in done.stdout
    assert "has no records" in labgate("try", "mt-sics", "report.txt", cwd=tmp_path).stderr


def test_the_schema_of_profiles_has_the_keys():
    schema = profile_schema()
    for text in (*PROFILES.values(), *(with_layout(each.keys).replace('"true"', "true") for each in SAMPLES.values())):
        assert not problems(text, schema)
    assert problems(with_layout("fields: {A: {fields: {B: {lable: C}}}}"), schema)


@pytest.mark.parametrize("name", [*SAMPLES, "osmometer"])
async def test_a_simulator_makes_up_a_record_that_fits(name, tmp_path):
    bench = Bench(profile(tmp_path, PROFILES.get(name) or with_layout(SAMPLES[name].keys)))
    bench.simulator.press_print()
    [record] = bench["Results"].read(bench.simulator.step(b"", 0))
    assert record.values and not record.problem


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_layout("fields: {A: {lable: B}}"), "fields.A.lable: unknown key; did you mean 'label'"),
        (with_layout("{fetch: {send: A, expect: B}}"), "answers with its record"),
        ("link: modbus\ncapabilities: {R: {kind: records}}", "records are text"),
        ("capabilities: {R: {kind: records}, S: {kind: records}}", "several 'kinds'"),
    ],
)
def test_a_mistake_in_a_profile(text, message, tmp_path):
    with pytest.raises(ConfigError, match=message):
        profile(tmp_path, text)


async def test_a_fetched_record_is_read_without_its_echo_and_prompt(tmp_path):
    text = "link: {echo: true, prompt: '>'}\ncapabilities: {R: {kind: records, fetch: GET, fields: [pH, mV]}}"
    exchanges = [("GET", b"GET\r\npH 7.01\r\n\r\nmV -3\r\n>"), ("GET", b"GET\r\npH 7.01\r\n>")]
    async with transcript(profile(tmp_path, text), exchanges) as meter:
        found = told([await meter["R"].fetch(), await meter["R"].fetch()])
    assert found == [("", {"pH": "7.01", "mV": "-3"}), "mV: no line has the label 'mV'"]


@pytest.mark.slow
async def test_the_contract_finds_a_listener_that_guesses():
    class Guessing(LayoutRecords):
        def read(self, data):
            return [Record(data, {"Digits": "".join(re.findall("[0-9]", data.decode("latin-1")))})]

    careless = replace(find_driver("text-printer"), capabilities={"Printouts": Guessing})
    with pytest.raises(ContractBroken) as broken:
        await check_contract(careless, skip=("silence", "late", "split", "replug", "connect"))
    assert broken.value.checks == {"garbage"}
