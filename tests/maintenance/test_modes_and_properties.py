"""ControllerParameterSet and SupportedPropertiesSet, as clients of the running process see them."""

import pytest
from asyncua import ua

from labgate_drivers.huber_pb.simulator import HuberSimulator
from tests.harness import refused
from tests.maintenance.support import choose_mode
from tests.programs.support import type_of
from tests.runtime.support import NORMAL, devices, orders, verdict


async def work_modes(device, unit):
    modes = device.functions.at("TemperatureModes")
    await modes.becomes("CurrentMode", 0)
    members = modes.at("ControllerModeSet")
    assert [await type_of(each) for each in (modes, members, members.at("External"))] == [
        "MultiModeAnalogControlFunctionType",
        "ControllerParameterSetType",
        "ControllerParameterType",
    ]
    names = [each.Text for each in await modes.value("CurrentMode/EnumStrings")]
    assert names == await members.members() == ["Internal", "External"] and await members.value("NodeVersion")
    assert [await members.value(f"{each}/CurrentValue") for each in names] == [31, 30]

    unit.remove_probe()
    await members.becomes("External/CurrentValue", status="BadSensorFailure")
    assert await device.lads.value("DeviceHealth") == NORMAL
    for index, status in ((1, "BadDeviceFailure"), (2, "BadOutOfRange")):
        with refused(status):
            await choose_mode(device, index)
    assert not unit.controls_externally

    unit.fit_probe()
    await members.becomes("External/CurrentValue", 30)
    await choose_mode(device, 1)
    await (await members.node("External/TargetValue")).write_value(40.5)
    await modes.call("ControlFunctionState/Start")
    assert (unit.controls_externally, unit.setpoint, await modes.value("CurrentMode")) == (True, 40.5, 1)
    plain = [
        await device.functions.value(f"Temperature/{each}")
        for each in ("TargetValue", "ControlFunctionState/CurrentState")
    ]
    assert plain == [40.5, "Running"]
    unit.controls_externally = False
    await modes.becomes("CurrentMode", 0)


async def work_unlicensed(device):
    await device.functions.becomes("Temperature/CurrentValue", 21)
    assert await device.functions.status("TemperatureModes/CurrentMode") == "BadNoData"
    with refused("BadRequestNotAllowed"):
        await choose_mode(device, 1)
    await (await device.functions.node("Temperature/TargetValue")).write_value(25.0)
    assert await device.lads.value("DeviceHealth") == NORMAL


@pytest.mark.parametrize(
    ("name", "driver", "options"),
    [("julabo", "julabo", {"generation": "newer"}), ("huber", "huber-pb", {})],
    ids=["julabo", "huber"],
)
async def test_a_circulator_controls_by_its_internal_or_external_probe(lab, name, driver, options):
    unit = lab.add(name, driver, period=0.1, options=options)
    with unit.lock:
        unit.time_scale, unit.bath = 0, 31.0
    await work_modes((await devices(lab))[name], unit)


async def test_a_circulator_that_is_unlicensed_or_of_an_unknown_generation_has_no_choice_of_probe(lab):
    lab.add("basic", "huber-pb", simulator=HuberSimulator(licensed=False))
    lab.add("unknown", "julabo")
    site = await devices(lab)
    await work_unlicensed(site["basic"])
    assert await site["unknown"].functions.members() == ["Temperature"]


async def test_each_property_is_tied_to_its_variable_and_is_checked_and_applied(lab):
    balance, bath = lab.add("balance"), lab.add("bath", "huber-pb", limits={"Temperature": [0, 80]})
    lab.add("sbi", "sartorius-sbi")
    lab.add("reader", "spectramax").time_scale = 100
    site = await devices(lab)
    for name, ties in {
        "balance": {"Tare": "FunctionSet/CurrentWeight/FunctionSet/Tare/SensorValue"},
        "bath": {"Temperature": "FunctionSet/Temperature/TargetValue"},
        "reader": {"Wavelength": "StartProperties/Wavelength"},
        "sbi": {"Tare": "FunctionSet/CurrentWeight/FunctionSet/Tare/SensorValue"},
    }.items():
        unit = site[name].unit
        await site[name].online()
        of_a_reading = ["Functions", "Steady", "Timeout"] * (name in ("bath", "reader"))
        assert sorted(await unit.members("SupportedPropertiesSet")) == sorted([*ties, *of_a_reading])
        for key, path in ties.items():
            member, variable = await unit.node(f"SupportedPropertiesSet/{key}"), await unit.node(path)
            assert await member.get_referenced_nodes(ua.ObjectIds.Organizes, ua.BrowseDirection.Forward) == [variable]
            assert member in await variable.get_referenced_nodes(ua.ObjectIds.Organizes, ua.BrowseDirection.Inverse)

    for name, template, properties, status in [
        *(
            ("bath", "Set Targets", {"Temperature": each}, "BadInvalidArgument")
            for each in ("", "2,5", "1_0", "1e9999999")
        ),
        *(("bath", "Set Targets", {"Temperature": each}, "BadOutOfRange") for each in ("80.01", "-1", "NaN")),
        ("bath", "Set Targets", [("Temperature", "20"), ("temperature", "30")], "BadInvalidArgument"),
        ("balance", "Register Weight", {"Tare": "5 kg"}, "BadInvalidArgument"),
        ("balance", "Register Weight", {"Tare": "-5"}, "BadOutOfRange"),
    ]:
        with refused(status):
            await site[name].start(template, properties)
        assert await site[name].results.members() == []
    assert (bath.setpoint, orders(balance)) == (21, [])

    device = site["bath"]
    assert await verdict(await device.run("Set Targets", properties={"temperature": " 37.5", "Lot": "7"})) == (
        "completed",
        "",
    )
    assert (bath.setpoint, bath.is_on) == (37.5, False)
    await device.reaches("Stopped")
    await device.run(await device.upload(b"hold 0 s"), properties={"Temperature": "45"})
    assert await device.functions.value("Temperature/TargetValue") == bath.setpoint == 45

    device = site["balance"]
    balance.load("12.5", 0)
    result = await device.run("Register Weight", properties={"Tare": "2.5 g"})
    assert [await result.value(f"VariableSet/{each} Weight") for each in ("Sample", "Tare")] == [10, 2.5]
    await device.reaches("Stopped")
    result = await device.run("Register Weight", properties={"Tare": "500"})
    assert (await verdict(result))[0] == "failed" and "Sample Weight" not in await result.members("VariableSet")

    await site["reader"].start("Endpoint", {"Wavelength": "450"})
    await site["reader"].unit.becomes("StartProperties/Wavelength", "450")
