"""Each stack learns the structures in its own way: from the dictionaries, from DataTypeDefinition, or built in."""

import json
from pathlib import Path

import anyio
import pytest

from tests.harness.client import texts
from tests.harness.shared import ROOT
from tests.interop.node import node_command

pytestmark = [pytest.mark.interop, pytest.mark.timeout(300)]


async def seen_by(script, *arguments):
    python = [ROOT / ".venv-clients/bin/python", Path(__file__).parent / script]
    command = node_command(script) if script.endswith(".js") else python
    done = await anyio.run_process([*command, *arguments], check=False)
    assert done.returncode == 0, done.stderr.decode()
    assert b"is not found in xml" not in done.stderr
    return json.loads(done.stdout.splitlines()[-1])


async def loaded_balance(lab):
    lab.add("balance").load("12.3450", 0)
    balance = await lab.serve("balance")
    await balance.weighs(12.345)
    return balance


async def test_python_opcua_decodes_a_weight_and_starts_a_run_with_a_property_and_a_sample(lab):
    balance = await loaded_balance(lab)
    seen = await seen_by("older_client.py", lab.url, "balance")

    assert {"PrintableWeightType", "TareMode", "RootCauseDataType", "ISA95JobOrderDataType"} < set(seen["loaded"])
    assert seen["weight"] == ["WeightType", 12.345, 12.345, 0]
    assert seen["properties"] == [{"Key": "Lot", "Value": "Größe 7"}]
    assert [each["SampleId"] for each in seen["samples"]] == ["S-1"]
    result = await balance.result(seen["run"])
    assert [texts(each) for each in await result.value("Properties")] == [("Lot", "Größe 7")]
    assert [texts(each)[:3] for each in await result.value("Samples")] == [("rack", "S-1", "A1")]


@pytest.mark.parametrize("loader", ["load_type_definitions", "load_data_type_definitions"])
async def test_asyncua_learns_the_structures_in_the_old_way_and_in_the_new(lab, loader):
    await loaded_balance(lab)
    seen = await seen_by("asyncua_client.py", lab.url, "balance", loader)
    assert seen == {"weight": [12.345, 12.345, 0], "properties": [["Lot", "7"]]}


async def test_node_opcua_decodes_a_weight_in_the_old_way_and_in_the_new(lab):
    await loaded_balance(lab)
    seen = await seen_by("structures/weight.js", lab.url, "ns=2;s=Machines/balance/CurrentWeight", lab.folder / "pki")
    assert seen == [[12.345, 12.345, 0]] * 2


async def test_open62541_reads_subscribes_and_calls(lab):
    balance = await loaded_balance(lab)
    seen = await seen_by("open62541_client.py", lab.url, "balance")

    assert (seen["statuses"], seen["sample"]) == ([0, 0], "S-1")
    assert (seen["values"][0], seen["values"][-1], seen["weight"]) == (12.345, 0, [12.345, 0, 12.345])
    result = await balance.result(seen["run"])
    assert [texts(each) for each in await result.value("Properties")] == [("Lot", "7")]
