"""The gateway's own process stands still, while its instruments go on."""

import signal
from pathlib import Path

import anyio

from labgate.runtime.supervision.freshness import MIN_SILENCE
from tests.harness import eventually
from tests.runtime.support import LAST_USABLE, OFFLINE, awaits_print_key, devices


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

    lab.process.send_signal(signal.SIGSTOP)
    await eventually(lambda: "T (stopped)" in Path(f"/proc/{lab.process.pid}/status").read_text())
    for balance in (*balances.values(), printer):
        balance.load(1, 0)
    printer.press_print()
    await anyio.sleep(MIN_SILENCE)
    balances["dies"].mute()
    for balance in balances.values():
        balance.load(2, 0)
    await anyio.sleep(0.5)
    lab.process.send_signal(signal.SIGCONT)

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
