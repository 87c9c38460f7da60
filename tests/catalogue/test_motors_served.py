"""A stirrer, a shaker and a valve on their simulators, in the running service."""

from asyncua import ua

from tests.harness import refused


async def test_nothing_moves_before_its_command_and_a_shaker_only_when_locked(lab):
    stirring = lab.add("stirrer", "heidolph-overhead", period=0.4)
    shaking = lab.add("shaker", "bioshake", period=0.2)
    turning = lab.add("valve", "vici-actuator")
    browser = (await lab.serve("stirrer")).browser
    stirrer, shaker, valve = (browser.device(name).functions for name in ("stirrer", "shaker", "valve"))

    await stirrer.becomes("Speed/CurrentValue", 0)
    await (await stirrer.node("Speed/TargetValue")).write_value(300.0)
    assert "R300" not in stirring.heard
    await stirrer.call("Speed/ControlFunctionState/Start")
    await stirrer.call("Speed/ControlFunctionState/Stop")
    assert [each for each in stirring.heard if each[0] == "R"] == ["R300", "R0"]

    await shaker.becomes("Speed/CurrentValue", 0)
    await (await shaker.node("Speed/TargetValue")).write_value(1500.0)
    await shaker.call("Speed/ControlFunctionState/Start")
    with refused("BadRequestNotAllowed"):
        await shaker.call("PlateLock/CoverState/Unlock")
    await shaker.call("Speed/ControlFunctionState/Stop")
    await shaker.call("PlateLock/CoverState/Unlock")
    with refused("BadRequestNotAllowed"):
        await shaker.call("Speed/ControlFunctionState/Start")
    commands = [each for each in shaking.heard if not each.startswith("get")]
    assert commands == ["setShakeTargetSpeed1500", "shakeOn", "shakeOff", "setElmUnlockPos"]

    await valve.becomes("Position/CurrentValue", 0)
    await (await valve.node("Position/TargetValue")).write_value(1, ua.VariantType.UInt32)
    assert [each for each in turning.heard if each != "CP"] == ["NP", "GO2"]
