import asyncio

import pytest
from asyncua import ua

from tests.harness import eventually, refused
from tests.opcua.support import STATE, UNIT, ask, ours, statuses, transport


def method(owner, name, *arguments):
    variants = [each if isinstance(each, ua.Variant) else ua.Variant(each) for each in arguments]
    return ua.CallMethodRequest(ours(owner), name if isinstance(name, ua.NodeId) else ours(name), variants)


async def call(device, *methods):
    return await ask(device.browser, "Call", MethodsToCall=list(methods))


def commands(simulator):
    return [each for each in list(simulator.heard) if each not in ("I2", "I3", "I4", "SI", "SIR", "TA", "WS")]


async def test_a_call_with_wrong_arguments_or_a_wrong_owner_reaches_no_instrument(lab):
    first, second = lab.add("b"), lab.add("other")
    device = await lab.serve("b")
    await device.browser.device("other").online()
    preset, start = f"{STATE}/SetPresetTare", f"{STATE}/StartProgram"
    cases = [
        ("BadArgumentsMissing", method(STATE, preset)),
        ("BadTooManyArguments", method(STATE, preset, 1.0, 2.0)),
        ("BadTooManyArguments", method(STATE, f"{STATE}/SetTare", 1.0)),
        ("BadInvalidArgument", method(STATE, preset, "1")),
        ("BadInvalidArgument", method(STATE, preset, 1)),
        ("BadInvalidArgument", method(STATE, preset, [1.0])),
        ("BadInvalidArgument", method(STATE, preset, None)),
        ("BadOutOfRange", method(STATE, preset, float("nan"))),
        ("BadInvalidArgument", method(STATE, start, "Set Tare", [ua.Range(0, 1)], "", "", None)),
        ("BadMethodInvalid", method("Machines/other", "Machines/b/SetTare")),
        ("BadMethodInvalid", method(UNIT, f"{STATE}/SetTare")),
        ("BadMethodInvalid", method(STATE, f"{STATE}/CurrentState")),
        ("BadMethodInvalid", method(STATE, f"{STATE}/Missing")),
        ("BadNodeIdUnknown", method("Machines/missing", "Machines/b/SetTare")),
        ("BadInvalidState", method(STATE, f"{STATE}/Clear")),
    ]
    assert statuses(await call(device, *(each for _, each in cases))) == [status for status, _ in cases]

    (result,) = await call(device, method(STATE, start, "Set Tare", None, 7, "", None))
    assert statuses(result.InputArgumentResults) == ["Good", "Good", "BadTypeMismatch", "Good", "Good"]
    with refused("BadTooManyOperations"):
        await call(device, *[method(STATE, f"{STATE}/SetTare")] * 101)
    assert commands(first) == commands(second) == []
    assert await device.results.members() == []

    scale_type = device.client.get_node(await (await device.scale.node()).read_type_definition())
    declared = await (await scale_type.get_parent()).get_parent(), await scale_type.get_parent()
    methods = [each for owner in declared for each in await owner.get_children_descriptions()]
    of_type = next(each.NodeId for each in methods if each.BrowseName.Name == "SetTare")
    assert statuses(await call(device, method("Machines/other", of_type))) == ["Good"]
    assert (commands(first), commands(second)) == ([], ["T"])


async def test_null_and_empty_arguments_mean_the_same_and_each_result_names_its_caller(lab):
    lab.add("b")
    await lab.start()
    typed_null = ua.Variant(None, ua.VariantType.ExtensionObject, is_array=True)
    for number, nothing in enumerate((ua.Variant(), typed_null, ua.Variant([], ua.VariantType.ExtensionObject))):
        device = (await lab.connect(f"urn:test:{number}")).device("b")
        await device.online()
        await device.reaches("Stopped")
        null_text = ua.Variant(None, ua.VariantType.String)
        run_id = await device.state.call("StartProgram", "Register Weight", nothing, null_text, ua.Variant(), nothing)
        result = await device.result(run_id)
        assert await result.value("ApplicationUri") == f"urn:test:{number}"
        assert await result.value("Samples") == await result.value("Properties") == []
        assert await result.value("SupervisoryJobId") == await result.value("SupervisoryTaskId") == ""


async def test_a_waiting_command_delays_nothing_and_outlives_its_socket(lab):
    balance = lab.add("b", settle_timeout=60)
    device = await lab.serve("b")
    weights = await device.weight.watch()
    leaving = (await lab.connect()).device("b")
    balance.load("5", "inf")

    zero = asyncio.create_task(device.scale.call("SetZero"))
    await eventually(lambda: "Z" in balance.heard)
    count = len(weights)
    await eventually(lambda: len(weights) > count + 2)
    assert await device.lads.value("SerialNumber") == "B000000001"
    assert not zero.done()
    balance.load("5", 0)
    await zero

    assert await leaving.unit.call("Lock/InitLock", "") == 0
    balance.load("25", "inf")
    tare = asyncio.create_task(leaving.scale.call("SetTare"))
    await eventually(lambda: "T" in balance.heard)
    transport(leaving.browser).abort()
    with pytest.raises((ConnectionError, ua.UaError)):
        await tare
    assert await device.unit.call("Lock/InitLock", "") == 0
    balance.load("25", 0)
    await device.scale.becomes("CurrentWeight/Tare", 20)
    await device.scale.becomes("CurrentWeight/TareMode", 1)  # Known only if the reply to the tare was taken.
    assert commands(balance) == ["Z", "T"]
