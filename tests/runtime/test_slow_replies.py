"""What is current when a poll cycle is long, and what one cycle asks."""

import time

import pytest

from labgate.sdk.simulation import ModbusSimulator, Simulator
from tests.harness import eventually
from tests.runtime.support import devices, told

REPLY_SECONDS = 0.55
ADDRESSES = {"A": 0, "B": 1000, "C": 2000, "D": 3000}
SCATTERED = "link: {kind: modbus, timeout_ms: 3000}\ncapabilities:\n" + "".join(
    f"  {name}: {{kind: sensor, unit: degC, value: {{holding: {address}}}}}\n" for name, address in ADDRESSES.items()
)
SHARED = """link: {kind: line, terminator: "\\r\\n", timeout_ms: 3000}
capabilities:
  A: {kind: sensor, unit: degC, value: {ask: "ALL?", reply: "{};{*};{*}"}}
  B: {kind: sensor, unit: degC, value: {ask: "ALL?", reply: "{*};{};{*}"}}
  Other: {kind: sensor, unit: degC, value: {ask: "OTHER?"}}
  C: {kind: sensor, unit: degC, value: {ask: "ALL?", reply: "{*};{*};{}"}}
"""


class SlowMeter(ModbusSimulator):
    """Each reply holds the number of its request, which is its place in `asked_at`."""

    def __init__(self):
        super().__init__()
        self.delay, self.asked_at = REPLY_SECONDS, []

    def read(self, table, address):
        self.asked_at.append(time.time())
        return len(self.asked_at) - 1


class Thermometer(Simulator):
    def answer(self, command):
        self.send({"ALL?": "1;2;3", "OTHER?": "4"}[command])


def add_profile(lab, text, simulator, **entry):
    (lab.folder / "meter.yaml").write_text(text)
    return lab.add("meter", "./meter.yaml", simulator=simulator, **entry)


def good(seen):
    return [each for each in seen if each.StatusCode.is_good()]


async def slow_meter(lab):
    """The simulator, each sensor's values and the events, from before the first reply."""
    meter = add_profile(lab, SCATTERED, SlowMeter(), period=0.5, plugged=False)
    device = (await devices(lab))["meter"]
    seen = {name: await device.functions.watch(f"{name}/SensorValue") for name in ADDRESSES}
    events = await device.lads.listen()
    lab.cables["meter"].plug()
    return meter, seen, events


async def cycles(meter, count):
    """Waits until so many more have been answered."""
    wanted = len(meter.asked_at) + count * len(ADDRESSES)
    await eventually(lambda: len(meter.asked_at) > wanted, seconds=30)


async def test_a_long_cycle_of_prompt_replies_keeps_each_value_good(lab):
    meter, seen, _ = await slow_meter(lab)
    await cycles(meter, 2)
    for name, values in seen.items():
        await eventually(lambda values=values: len(good(values)) >= 2)
        statuses = [each.StatusCode.name for each in values]
        assert set(statuses[statuses.index("Good") :]) == {"Good"}, name


async def test_each_value_of_a_long_cycle_has_the_time_of_its_own_reply(lab):
    meter, seen, _ = await slow_meter(lab)
    await eventually(lambda: all(map(good, seen.values())), seconds=20)
    values = [each for values in seen.values() for each in good(values)]
    await eventually(lambda: len(meter.asked_at) > max(each.Value.Value for each in values) + 1)
    for each in values:
        asked, asked_next = meter.asked_at[int(each.Value.Value) :][:2]
        assert asked + REPLY_SECONDS - 0.05 < each.SourceTimestamp.timestamp() < asked_next + REPLY_SECONDS / 2


async def test_a_period_that_cannot_be_met_is_told_once(lab):
    meter, _, events = await slow_meter(lab)
    await told(events, "cannot be met", seconds=15)
    await cycles(meter, 1)
    for texts in ([each.Message.Text for each in events], lab.log.splitlines()):
        (text,) = (each for each in texts if "cannot be met" in each)
        assert "period" in text


@pytest.mark.parametrize("delay", [0, 0.25], ids=["prompt", "slow"])
async def test_a_question_that_several_sensors_share_is_asked_once_in_a_cycle(lab, delay):
    """The question that is not shared counts the cycles."""
    thermometer = add_profile(lab, SHARED, Thermometer(), period=0.3)
    thermometer.delay = delay
    device = await lab.serve("meter")
    for name, value in {"A": 1, "B": 2, "C": 3, "Other": 4}.items():
        await device.functions.becomes(f"{name}/SensorValue", value)

    def heard():
        with thermometer.lock:
            return list(thermometer.heard)

    questions = await eventually(heard, lambda now: now.count("OTHER?") >= 4)
    assert abs(questions.count("ALL?") - questions.count("OTHER?")) <= 1, questions
