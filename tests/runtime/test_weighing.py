"""Register Weight, and the result that it leaves."""

import json
from datetime import UTC, datetime
from decimal import Decimal

import jsonschema
import pytest
from asyncua import ua

from tests.harness import refused
from tests.harness.client import gross_net_tare, texts
from tests.harness.shared import shared
from tests.runtime.support import (
    DRIVERS,
    MOVING,
    csv_row,
    devices,
    files,
    holds_no_weight,
    measurement,
    together,
    verdict,
)


async def test_a_result_holds_what_was_asked_and_what_was_weighed(lab):
    simulator = lab.add("balance")
    simulator.tare = Decimal("2.5000")
    simulator.load("12.5", 0)
    await lab.start()
    device = (await lab.connect("urn:test:lims")).device("balance")
    await device.online()

    sample, before = ("rack-1", "S-1", "A3", "blue cap"), datetime.now(UTC)
    run_id = await device.start("Register Weight", {"Lot": "7", "Größe": ""}, "job-1", "task-2", [sample])
    result = await device.result(run_id)

    expected = {
        "DeviceProgramRunId": run_id,
        "ApplicationUri": "urn:test:lims",
        "User": "anonymous",
        "SupervisoryJobId": "job-1",
        "SupervisoryTaskId": "task-2",
        "TotalPauseTime": 0,
        "ProgramTemplate/DeviceTemplateId": "Register Weight",
        "VariableSet/Outcome": "completed",
        "VariableSet/Reason": "",
        "VariableSet/Sample Weight": 10,
        "VariableSet/Gross Weight": 12.5,
        "VariableSet/Tare Weight": 2.5,
    }
    assert {path: await result.value(path) for path in expected} == expected
    assert "Register Weight" in await result.value("Description")
    assert [texts(each) for each in await result.value("Properties")] == [("Lot", "7"), ("Größe", "")]
    assert [texts(each) for each in await result.value("Samples")] == [sample]
    started, stopped = await result.value("Started"), await result.value("Stopped")
    assert before <= started <= stopped <= datetime.now(UTC)
    assert await result.value("TotalRuntime") == await device.programs.value("ActiveProgram/CurrentRuntime") > 0
    assert await result.status("EstimatedRuntime") == "BadNoData"
    for name in ("FileSet", "VariableSet"):
        assert await result.value(f"{name}/NodeVersion")

    assert gross_net_tare(await device.scale.value("RegisteredWeight")) == (12.5, 10, 2.5)
    assert await device.scale.value("RegisteredWeight/WeightId") == run_id

    found = await files(result)
    assert await result.value("VariableSet/ASM") == found["json"].decode()
    weighed = measurement(found["json"])
    assert weighed["measurement identifier"] == run_id
    assert before.replace(microsecond=0) <= datetime.fromisoformat(weighed["measurement time"]) <= stopped
    assert weighed["sample document"] == {
        "sample identifier": "S-1",
        "batch identifier": "job-1-task-2",
        "location identifier": "A3",
    }
    row = csv_row(found["csv"])
    assert (row["run_id"], row["sample"], row["serial_number"]) == (run_id, "S-1", "B000000001")
    assert (row["gross_weight_g"], row["sample_weight_g"], row["tare_weight_g"]) == ("12.5000", "10.0000", "2.5000")


async def test_asm_files_pass_the_schema(lab):
    schema = json.loads(shared("schemas/asm-balance.schema.json").read_text())
    validator = jsonschema.validators.validator_for(schema)(schema)
    for driver in DRIVERS:
        lab.add(driver, driver).load("12.5", 0)

    for device in (await devices(lab)).values():
        await device.online()
        for samples in ([], [("rack", 'S "1"\n', "A3", "")], ["S-1", "S-2"]):
            data = (await files(await device.run("Register Weight", samples=samples)))["json"]
            validator.validate(json.loads(data))
            assert measurement(data)["sample weight"] == {"value": Decimal("12.5"), "unit": "g"}
            await device.reaches("Stopped")


async def test_every_digit_reaches_both_files(lab):
    simulators = {driver: lab.add(driver, driver) for driver in DRIVERS}
    served = await devices(lab)

    async def story(driver):
        simulator, device = simulators[driver], served[driver]
        await device.online()
        for shown_in, digits in (("g", "0.000420"), ("mg", "0.000420"), ("mg", "0.0000001"), ("g", "-0.10")):
            with simulator.lock:
                simulator.unit = shown_in
                simulator.readability = Decimal(1).scaleb(Decimal(digits).as_tuple().exponent)
                simulator.load(digits, 0)
            result = await device.run("Register Weight")
            assert await result.value("VariableSet/Sample Weight") == float(digits)
            found = await files(result)
            assert csv_row(found["csv"])["sample_weight_g"] == digits
            assert f'"value": {digits},' in found["json"].decode()
            assert f"{measurement(found['json'])['sample weight']['value']:f}" == digits
            await device.reaches("Stopped")

    await together(story, DRIVERS)


async def test_the_weight_is_a_stable_one_from_after_the_start(lab):
    simulators = {driver: lab.add(driver, driver, acquire="poll", period=30) for driver in DRIVERS}
    served = await devices(lab)

    async def story(driver):
        simulator, device = simulators[driver], served[driver]
        await device.weighs(0)
        simulator.load("5", "inf")
        run_id = await device.start("Register Weight")
        await device.weighs(status=MOVING)
        assert await device.results.members() == []
        with simulator.lock:
            simulator.tare = Decimal("1.0000")  # At the panel, while the run waits.
            simulator.load("6", 0)
        result = await device.result(run_id)
        assert await result.value("VariableSet/Sample Weight") == 5
        if driver == "mt-sics":
            assert await result.value("VariableSet/Tare Weight") == 1
            assert await result.value("VariableSet/Gross Weight") == 6

    await together(story, DRIVERS)


async def test_each_way_to_register_files_one_result(lab):
    lab.add("balance").load("3", 0)
    device = await lab.serve("balance")
    standard_pair = ua.KeyValuePair(ua.QualifiedName("Lot"), ua.Variant("7"))
    ways = [
        (device.scale, "RegisterWeight", [], [], []),
        (device.state, "RegisterWeight", ["S-1"], [], [("", "S-1", "", "")]),
        (device.state, "RegisterWeight", [""], [], []),
        (device.state, "StartProgram", ["Register Weight", ua.Variant(), "", "", ua.Variant()], [], []),
        (device.state, "Start", [ua.Variant()], [], []),
        (device.state, "Start", [await device.browser.key_values({"Lot": "7"})], [("Lot", "7")], []),
        (device.state, "Start", [ua.Variant([standard_pair], ua.VariantType.ExtensionObject)], [("Lot", "7")], []),
    ]
    for count, (face, method, arguments, properties, samples) in enumerate(ways, 1):
        await face.call(method, *arguments)
        result = await device.result(await device.programs.value("ActiveProgram/DeviceProgramRunId"))
        assert len(await device.results.members()) == count
        assert await result.value("VariableSet/Sample Weight") == 3
        assert [texts(each) for each in await result.value("Properties")] == properties
        assert [texts(each) for each in await result.value("Samples")] == samples
        await device.reaches("Stopped")


async def test_several_samples_are_named_as_weighed_together(lab):
    lab.add("balance").load("3", 0)
    device = await lab.serve("balance")
    result = await device.run("Register Weight", samples=["S-1", "S-2"])

    assert [texts(each)[1] for each in await result.value("Samples")] == ["S-1", "S-2"]
    found, name = await files(result), "2 samples weighed together: S-1 + S-2"
    assert await verdict(result) == ("completed", name)
    assert csv_row(found["csv"])["sample"] == measurement(found["json"])["sample document"]["sample identifier"] == name


async def test_a_spreadsheet_finds_no_formula_in_the_csv_file(lab):
    lab.add("balance").load("-0.5", 0)
    device = await lab.serve("balance")
    for text in ('=SUM(1,"2")', "+1", "-1", "@A1", "\t=1", "\r=1"):
        result = await device.run("Register Weight", job=text, task='a,"b"\nc', samples=[text])
        found = await files(result)
        row = csv_row(found["csv"])
        assert (row["sample"], row["job"], row["task"]) == (f"'{text}", f"'{text}", 'a,"b"\nc')
        assert row["sample_weight_g"] == "-0.5000"
        assert measurement(found["json"])["sample document"]["sample identifier"] == text
        await device.reaches("Stopped")


@pytest.mark.parametrize("trouble", ["overloaded", "unstable", "silent", "unplugged"])
async def test_a_weighing_that_fails_says_why_and_holds_no_weight(lab, trouble):
    cause = "no communication" if trouble in ("silent", "unplugged") else trouble
    simulators = {
        driver: lab.add(driver, driver, settle_timeout=1.5 if trouble == "unstable" else 15) for driver in DRIVERS
    }
    served = await devices(lab)

    async def story(name):
        simulator, device = simulators[name], served[name]
        await device.weighs(0)
        simulator.load("5", "inf")
        run_id = await device.start("Register Weight", samples=["S-1"])
        await device.weighs(status=MOVING)
        match trouble:
            case "overloaded":
                simulator.load("500", 0)
            case "silent":
                simulator.mute()
            case "unplugged":
                lab.cables[name].unplug()

        result = await device.result(run_id, seconds=10)
        outcome, reason = await verdict(result)
        assert outcome == "failed" and cause in reason
        await holds_no_weight(result)
        await device.reaches("Stopped")
        assert (await device.scale.read("RegisteredWeight")).StatusCode.is_bad()
        if trouble in ("overloaded", "unstable"):
            with refused("BadOutOfRange" if trouble == "overloaded" else "BadTimeout"):
                await device.scale.call("RegisterWeight")
            assert len(await device.results.members()) == 2

    await together(story, DRIVERS)
