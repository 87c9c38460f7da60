"""The registry of handlers."""

import os
from dataclasses import replace
from pathlib import Path

import pytest

from labgate.config import find_driver
from labgate.sdk import Acquire
from labgate.sdk.capability import Capability
from labgate.sdk.simulation import Simulator
from labgate.testing import ContractBroken, check_contract
from tests.harness.process import labgate
from tests.web.support import get

PLUGIN = str(Path(__file__).with_name("plugin"))
SHORTFALLS = (
    "Left is not served: the driver muddle has more than one scale",
    "Odd is not served: the driver muddle gives it a kind that labgate does not know",
    "`acquire: print` stores no results",
)


class Dripper(Simulator):
    drops = 7

    def answer(self, command):
        self.send(str(self.drops))


async def test_an_invented_kind_is_on_the_page_in_the_history_and_in_the_metrics(lab):
    lab.environment["PYTHONPATH"] = PLUGIN
    dripper = lab.add("it", "drop-counter", simulator=Dripper(), period=0.1)
    functions = (await lab.serve("it")).functions
    await functions.becomes("Drops/SensorValue", 7)
    dripper.drops = 8
    await functions.becomes("Drops/SensorValue", 8)

    history = await (await functions.node("Drops/SensorValue")).read_raw_history()
    assert {each.Value.Value for each in history if each.StatusCode.is_good()} == {7, 8}
    assert "Drops 8" in (await get(lab.page, "/instruments/it")).text
    assert b'labgate_value{instrument="it",name="Drops",unit=""} 8.0' in (await get(lab.page, "/metrics")).body


async def test_what_cannot_be_served_is_told_by_check_and_at_the_start(lab):
    lab.environment["PYTHONPATH"] = PLUGIN
    lab.add("muddled", "muddle", simulator=find_driver("mt-sics").make_simulator())
    lab.add("printing", "drop-counter", simulator=Dripper(), acquire="print")
    checked = labgate("check", lab.write(), env=os.environ | lab.environment)
    functions = (await lab.serve("muddled")).functions
    await functions.becomes("Right/SensorValue")
    assert checked.returncode == 0
    for text in SHORTFALLS:
        assert text in checked.stderr and text in lab.log


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("mt-sics", lambda kinds: {"capabilities": kinds | {"Other": kinds["CurrentWeight"]}}, "more than one scale"),
        ("mt-sics", lambda kinds: {"capabilities": kinds | {"Odd": Capability}}, "Odd is not served"),
        ("huber-pb", lambda kinds: {"acquire": (Acquire.POLL, Acquire.PRINT)}, "acquire: print"),
    ],
)
async def test_what_cannot_be_served_fails_the_contract(name, change, words):
    driver = find_driver(name)
    with pytest.raises(ContractBroken, match=words) as broken:
        await check_contract(replace(driver, **change(driver.capabilities)))
    assert broken.value.checks == {"capabilities"}
