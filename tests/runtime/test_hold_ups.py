"""The gateway's own process stands still, while its instruments go on."""

from functools import partial

import anyio
import pytest

from labgate.runtime.supervision.freshness import MIN_SILENCE
from tests.harness import eventually
from tests.runtime.support import LAST_USABLE, OFFLINE, awaits_print_key, devices

SLOW_PC = """
import time
from labgate.sdk import LineLink

feed = LineLink.feed

def feed_slowly(link, data):
    time.sleep(len(data) / 25_000)
    feed(link, data)

LineLink.feed = feed_slowly
"""


async def test_a_hold_up_blames_no_instrument_and_passes_no_old_weight_as_new(lab):
    balances = {
        "streams": lab.add("streams"),
        "polled": lab.add("polled", acquire="poll"),
        "listened": lab.add("listened", "toledo-continuous", acquire="listen"),
        "dies": lab.add("dies"),
    }
    printer = lab.add("prints", acquire="print")
    lab.add("bath", "huber-pb", period=0.3)
    lab.add("pump", "new-era-pump")
    served = await devices(lab)
    await awaits_print_key(served["prints"], printer)
    paths = dict.fromkeys(balances, "CurrentWeight/SensorValue")
    paths |= {"bath": "Temperature/CurrentValue", "pump": "Infused/SensorValue"}
    for name, path in paths.items():
        await served[name].functions.becomes(path)
    seen = {name: await served[name].functions.watch(path) for name, path in paths.items()}

    async with lab.held_up():
        for balance in (*balances.values(), printer):
            balance.load(1, 0)
        printer.press_print()
        await anyio.sleep(MIN_SILENCE)
        balances["dies"].mute()
        for balance in balances.values():
            balance.load(2, 0)
        await anyio.sleep(0.5)

    await served["dies"].weighs(None, OFFLINE)
    for name in balances.keys() - {"dies"}:
        await served[name].weighs(2)
    for name, values in seen.items():
        statuses = {each.StatusCode.name for each in values}
        assert LAST_USABLE in statuses, name
        assert name == "dies" or OFFLINE not in statuses, name
        assert 1 not in [each.Value.Value for each in values], name
    (run_id,) = await eventually(served["prints"].results.members)
    assert await served["prints"].results.value(f"{run_id}/VariableSet/Sample Weight") == 1
    assert "the gateway was held up" in lab.log


@pytest.mark.parametrize("tcp", [False, True], ids=["serial", "tcp"])
async def test_no_weight_that_waited_in_a_port_through_a_hold_up_is_good(lab, tcp):
    """Each port takes several reads to empty. On a slow PC, two of them take as long as dozens do on a quick one."""
    lab.patch(SLOW_PC)
    balances = {name: lab.add(name, acquire="listen", tcp=tcp) for name in ("left", "right")}
    for balance in balances.values():
        balance.streaming = True
    served = await devices(lab)
    for device in served.values():
        await device.weighs(0)
    seen = {name: await device.weight.watch(queuesize=1000) for name, device in served.items()}

    backlog = "".join(f"S S {100 + number / 100:10.4f} g\r\n" for number in range(800)).encode()
    async with lab.held_up():
        for balance in balances.values():
            balance.send(backlog)
        await anyio.sleep(MIN_SILENCE)
    for balance in balances.values():
        balance.load(2, 0)

    def good_weights(name):
        return {each.Value.Value for each in seen[name] if each.StatusCode.is_good()}

    for name in balances:
        assert await eventually(partial(good_weights, name), lambda weights: 2 in weights) == {0, 2}, name
