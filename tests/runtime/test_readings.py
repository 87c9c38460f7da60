"""A Good value is true and current, and both faces show the same one."""

import math
import time
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from asyncua import ua

from tests.harness import eventually
from tests.harness.client import gross_net_tare
from tests.runtime.support import (
    CHECK_FUNCTION,
    DRIVERS,
    FAILURE,
    LAST_USABLE,
    MOVING,
    NORMAL,
    OFF_SPEC,
    OFFLINE,
    devices,
    fresh_readings,
    together,
    told,
    unit,
)


async def has_no_weight(device, status):
    """Returns the whole status code, with the limit bits that its name leaves out."""
    seen = await eventually(
        device.weight.read, lambda now: ua.StatusCode(now.StatusCode.value & ~0xFFFF).name == status
    )
    assert seen.Value.Value is None
    for other in (await device.scale.read("CurrentWeight"), await device.scale.read("CurrentWeight/Net")):
        assert (other.StatusCode, other.Value.Value) == (seen.StatusCode, None)
    return seen.StatusCode.value


async def test_the_status_says_what_the_balance_shows(lab):
    simulators = {driver: lab.add(driver, driver) for driver in DRIVERS}
    served = await devices(lab)

    async def story(driver):
        simulator, device = simulators[driver], served[driver]
        simulator.load("12.5", 0)
        await device.weighs(12.5)
        assert await device.functions.value("WeightStable/SensorValue") is True
        assert await device.lads.value("DeviceHealth") == NORMAL

        simulator.load("30", "inf")
        assert (await device.weighs(status=MOVING)).Value.Value == pytest.approx(30, abs=0.006)
        assert await device.scale.status("CurrentWeight") == MOVING
        assert await device.functions.value("WeightStable/SensorValue") is False
        assert await device.scale.value("CurrentWeight/WeightStable") is False

        codes = []
        for grams, flags in (("500", [True, False]), ("-50", [False, True])):
            simulator.load(grams, 0)
            await device.scale.becomes(f"CurrentWeight/{'Overload' if flags[0] else 'Underload'}", True)
            codes.append(await has_no_weight(device, "BadOutOfRange"))
            assert [await device.scale.value(f"CurrentWeight/{each}") for each in ("Overload", "Underload")] == flags
            assert await device.lads.value("DeviceHealth") == OFF_SPEC

        simulator.unit = "pcs"
        simulator.load("7", 0)
        codes.append(await has_no_weight(device, "BadConfigurationError"))

        simulator.frame = {"mt-sics": "S I", "sartorius-sbi": "Stat     Cal.Int.   "}[driver]
        codes.append(await has_no_weight(device, "BadResourceUnavailable"))
        assert await device.lads.value("DeviceHealth") == CHECK_FUNCTION

        simulator.frame = {"mt-sics": "S S  Error 10b", "sartorius-sbi": "Stat     Err  54    "}[driver]
        codes.append(await has_no_weight(device, "BadDeviceFailure"))
        assert await device.lads.value("DeviceHealth") == FAILURE
        assert len(set(codes)) == len(codes)

        simulator.frame = {"mt-sics": "S S      99.50 %", "sartorius-sbi": "Prc   +    99.50 %  "}[driver]
        await has_no_weight(device, "BadConfigurationError")

        simulator.unit, simulator.frame = "g", None
        await device.weighs(7)
        assert await device.lads.value("DeviceHealth") == NORMAL

    await together(story, DRIVERS)


async def test_units_are_converted_exactly(lab):
    carats, sartorius, milligrams = lab.add("carats"), lab.add("sbi", "sartorius-sbi"), lab.add("mg", unit="mg")
    carats.frame, sartorius.unit = "S S     50.000 ct", "ct"
    sartorius.load("10", 0)
    milligrams.load("1.0050", 0)
    served = await devices(lab)

    for name, value, code in (("carats", 10, "GRM"), ("sbi", 10, "GRM"), ("mg", 1005, "MGM")):
        device = served[name]
        await device.weighs(value)
        assert await device.scale.value("CurrentWeight/Net") == value
        for node in (device.weight, device.scale.at("CurrentWeight")):
            assert (await node.value("EngineeringUnits")).UnitId == unit(code).UnitId

    result = await served["mg"].run("Register Weight")
    assert await result.value("VariableSet/Sample Weight") == 1.005
    assert await served["mg"].scale.value("RegisteredWeight/Net") == 1005


async def test_both_faces_show_one_gross_net_and_tare_and_guess_none(lab):
    mettler, sartorius = lab.add("mettler"), lab.add("sartorius", "sartorius-sbi")
    for simulator in (mettler, sartorius):
        simulator.load("2.5", 0)
    served = await devices(lab)

    device = served["mettler"]
    await device.weighs(2.5)
    assert await device.functions.value("TareMode/SensorValue") == 0
    mettler.press_tare()
    mettler.load("12.5", 0)
    await device.scale.becomes("CurrentWeight/Gross", 12.5)
    assert gross_net_tare(await device.scale.value("CurrentWeight")) == (12.5, 10, 2.5)
    for name, grams in {"Gross": 12.5, "Net": 10, "Tare": 2.5}.items():
        assert await device.functions.value(f"CurrentWeight/FunctionSet/{name}/SensorValue") == grams
        assert await device.scale.value(f"CurrentWeight/{name}") == grams
    assert await device.weight.value() == await device.functions.value("CurrentWeight/RawValue") == 10
    assert await device.functions.status("TareMode/SensorValue") == "BadNoData"
    assert await device.scale.status("RegisteredWeight") == "BadNoData"

    device = served["sartorius"]
    await device.weighs(2.5)
    gross, net, tare = gross_net_tare(await device.scale.value("CurrentWeight"))
    assert math.isnan(gross) and net == 2.5 and math.isnan(tare)
    assert await device.functions.status("CurrentWeight/FunctionSet/Tare/SensorValue") == "BadNoData"
    assert await device.scale.status("CurrentWeight/Tare") == "BadNoData"
    assert await device.weight.status("EURange") == "BadNoData"


async def test_a_print_block_gives_its_net_line(lab):
    simulator = lab.add("balance", "sartorius-sbi")
    simulator.print_block, simulator.tare = True, Decimal("2.5000")
    simulator.load("12.5", 0)
    device = await lab.serve("balance")
    seen = await device.weight.watch()
    await fresh_readings(device, 5)
    assert {each.Value.Value for each in seen} == {10}


async def test_the_source_timestamp_is_when_the_bytes_arrived(lab):
    simulator = lab.add("balance", acquire="poll", period=30)
    device = await lab.serve("balance")
    first = await device.weighs(0)
    asked = simulator.heard.count("TA")
    await eventually(lambda: simulator.heard.count("TA") > asked + 1)

    assert simulator.heard.count("SI") == 1
    assert (await device.weighs(0)).SourceTimestamp == first.SourceTimestamp
    assert (await device.scale.read("CurrentWeight")).SourceTimestamp == first.SourceTimestamp
    assert 1 <= (datetime.now(UTC) - first.SourceTimestamp).total_seconds() < 30


async def test_silence_is_bad_and_says_why(lab):
    simulators = {
        f"{each}-{mode}": lab.add(f"{each}-{mode}", each, acquire=mode)
        for each, mode in (
            ("mt-sics", "stream"),
            ("mt-sics", "poll"),
            ("mt-sics", "listen"),
            ("sartorius-sbi", "poll"),
            ("sartorius-sbi", "listen"),
        )
    }
    simulators["mt-sics-listen"].streaming = simulators["sartorius-sbi-listen"].autoprint = True
    served = await devices(lab)

    async def story(name):
        simulator, device = simulators[name], served[name]
        events = await device.lads.listen()
        await fresh_readings(device)
        simulator.mute()
        muted_at = time.monotonic()
        await device.weighs(None, OFFLINE, seconds=3)
        assert time.monotonic() - muted_at > 1
        assert await device.lads.value("DeviceHealth") == FAILURE
        assert "no bytes" in await device.lads.value("Diagnostics/HealthReason")
        assert (await told(events, "no bytes")).Severity >= 800
        await device.lads.becomes("DeviceState/CurrentState", "Operate", LAST_USABLE)

        simulator.load("3", 0)
        simulator.unmute()
        await device.weighs(3)
        assert await device.lads.value("DeviceHealth") == NORMAL
        assert await device.lads.value("DeviceState/CurrentState") == "Operate"

    await together(story, simulators)


async def test_a_slow_poll_may_be_silent_for_three_periods(lab):
    simulator = lab.add("balance", acquire="poll", period=1.2)
    device = await lab.serve("balance")
    simulator.mute()
    last = await device.weight.read()
    lost = await device.weighs(None, OFFLINE)
    assert 3.5 < (lost.SourceTimestamp - last.SourceTimestamp).total_seconds() < 5.5


async def test_a_balance_that_prints_only_at_stability_is_not_lost_while_it_settles(lab):
    simulator = lab.add("balance", "sartorius-sbi")
    simulator.at_stability = True
    device = await lab.serve("balance")
    events = await device.lads.listen()
    simulator.load("5", 3.5)
    await device.weighs(0, LAST_USABLE)
    result = await device.run("Register Weight")
    assert await result.value("VariableSet/Sample Weight") == 5
    assert all(each.Severity < 500 for each in events)


async def test_a_line_that_does_not_parse_gives_no_value_and_is_quoted(lab):
    simulators = {driver: lab.add(driver, driver) for driver in DRIVERS}
    served = await devices(lab)

    async def story(driver):
        simulator, device = simulators[driver], served[driver]
        await device.weighs(0)
        seen = await device.weight.watch()
        count = await device.lads.value("Diagnostics/UnparsedLines")
        simulator.send("S S    12.3?45 g")
        await device.lads.becomes("Diagnostics/UnparsedLines", count + 1)
        assert "12.3?45" in await device.lads.value("Diagnostics/LastUnparsedLine")
        assert await device.lads.value("DeviceHealth") == NORMAL

        simulator.frame = "N     +  12.3?45 g  "  # In place of an answer this time, which must be asked for again.
        await eventually(lambda: device.lads.value("Diagnostics/UnparsedLines"), lambda now: now > count + 1)
        simulator.frame = None
        await fresh_readings(device, 1, seconds=5)

        simulator.frame = "\xf8\x80 77.7 \xfe"
        await device.weighs(None, OFFLINE, seconds=3)
        reason = await device.lads.value("Diagnostics/HealthReason")
        assert "not understood" in reason and "77.7" in reason and "9600" in reason
        assert {each.Value.Value for each in seen} <= {0, None}

    await together(story, DRIVERS)


async def test_device_state_starts_in_initialization_and_never_returns_to_it(lab):
    simulator = lab.add("balance", "sartorius-sbi", plugged=False)
    device = (await devices(lab))["balance"]
    states = await device.lads.watch("DeviceState/CurrentState")
    await device.lads.becomes("DeviceHealth", FAILURE)

    lab.cables["balance"].plug()
    await device.online()
    simulator.standby()
    await device.lads.becomes("DeviceState/CurrentState", "Sleep")
    await has_no_weight(device, "BadOutOfService")
    simulator.wake()
    await device.online()
    lab.cables["balance"].unplug()

    await eventually(lambda: len(states) > 3 and states[-1].StatusCode.name == LAST_USABLE)
    assert states[-1].Value.Value.Text == "Operate"
    assert (states[0].Value.Value.Text, states[0].StatusCode.name) == ("Initialization", LAST_USABLE)
    assert [each.Value.Value.Text for each in states if each.StatusCode.is_good()] == ["Operate", "Sleep", "Operate"]
