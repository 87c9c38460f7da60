import os
import re

from asyncua import Client

from labgate.cli.commands.demonstration import SECONDS_PER_ACT
from tests.cli.support import running, stable_weights
from tests.harness import LABGATE, Browser, eventually


async def test_the_demo_serves_the_values_that_it_shows_and_leaves_nothing_behind(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    environment = os.environ | {"TMPDIR": str(scratch), "LABGATE_STATE_DIR": str(scratch / "a-real-site")}
    with running(tmp_path / "log", LABGATE, "demo", "--port", "0", env=environment, cwd=scratch) as demo:
        url = await demo.endpoint()
        assert url.startswith("opc.tcp://127.0.0.1:")
        async with Client(url, timeout=30, watchdog_intervall=30) as client:
            await Browser(client).device("lab-balance").weighs()
            oven = await Browser(client).device("modbus-oven").functions.at("Temperature/TargetValue").node()
            await demo.prints(r"modbus-oven +[\d.]+ degC, target 60")
            await oven.write_value(41.5)
            await demo.prints(r"circulator +[\d.]+ degC, target \d")
            await demo.prints(r"syringe-pump +Stopped")
            served = await Browser(client).device("bench-balance").weight.watch()

            def served_and_shown():
                return stable_weights(demo) & {each.Value.Value for each in served if each.StatusCode.is_good()}

            await eventually(served_and_shown, lambda weights: len(weights) > 1, seconds=30)
            targets = await eventually(
                lambda: re.findall(r"modbus-oven .* target (\S+)", demo.output),
                lambda shown: shown.count("41.5") > SECONDS_PER_ACT,
                seconds=30,
            )
            assert targets[-1] == "41.5"
        assert await demo.stop() == 0
    assert not list(scratch.iterdir())
