"""Pumps in the running service: values that they cannot report, a crash during an action, and a shared bus."""

import json
from urllib.request import urlopen

import anyio
import pytest

from labgate.client import Refused, RunFailed, connect
from labgate.config import ConfigError, load_mapping
from labgate.sdk.simulation import Simulator

SLOW = """
address: [1, 2]
link: {terminator: CR, frame: "{address}{}", expect: OK}
identify: {ask: ID, reply: "PUMP {model}"}
capabilities:
  Run: {kind: switch, switch: {ask: "R?", reply: "R={}", send: "R{:d}"}}
  Home: {kind: action, steps: [{send: HOME, expect: HOMED, timeout: 600}], stop: HALT}
"""


class TwoPumps(Simulator):
    """Neither ever gets home."""

    command_end, reply_end = b"\r", "\r"

    def answer(self, command):
        if command[1:] != "HOME":
            self.send(command[0] + {"ID": "PUMP P1", "R?": "R=0"}.get(command[1:], "OK"))


async def until(condition):
    with anyio.fail_after(30):
        while not condition():
            await anyio.sleep(0.05)


async def test_an_alarm_on_a_flow_that_is_not_measured_is_refused(lab):
    lab.add("pump", "knauer-azura-pump", alarms={"Flow": {"low": 1}})
    with pytest.raises(ConfigError, match="reports no measured value for Flow"):
        load_mapping(lab.write(), {})


async def test_unreported_values_a_shared_bus_and_a_crash(lab):
    (lab.folder / "slow.yaml").write_text(SLOW)
    lab.add("pump", "knauer-azura-pump")
    bus = lab.add("first", "./slow.yaml", simulator=TwoPumps(), address=1)
    lab.mapping["instruments"]["second"] = lab.mapping["instruments"]["first"] | {"address": 2}
    await lab.start()
    await until(lambda: lab.log.count(": connected") == 3)
    async with connect(lab.url) as gateway:
        pump, first, second = [await gateway.instrument(name) for name in ("pump", "first", "second")]
        assert [*(await pump.run("Register Reading")).values] == ["Pressure", "MotorCurrent"]
        with pytest.raises(Refused, match="no measured value for Flow"):
            await pump.start("Register Reading", properties={"Functions": "Flow"})
        with pytest.raises(Refused, match="no measured value for Flow"):
            await pump.upload("wait until Flow above 1")
        shown = json.load(urlopen(lab.page + "status.json"))
        assert "Not reported" in str(shown) and "'Bad'" not in str(shown)

        run = await first.start("Home")
        await until(lambda: "1HOME" in bus.heard)
        with pytest.raises(Refused, match="first waits for a slow reply on their bus"):
            await second.switch("Run", True)
        await until(lambda: "second: it cannot be read while first waits" in lab.log)
        await second.switch("Run", False)
        with pytest.raises(RunFailed):
            await first.wait(run)
        await first.clear()
        await first.start("Home")
        await until(lambda: list(bus.heard).count("1HOME") == 2)
    await lab.crash_and_restart()
    await until(lambda: "Home was stopped, after a run that could not finish" in lab.log)
    commands = [each for each in bus.heard if each[1:] not in ("ID", "R?")]
    assert commands == ["1HOME", "2R0", "1HALT", "1HOME", "1HALT"]
