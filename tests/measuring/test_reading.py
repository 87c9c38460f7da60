"""Register Reading, on a fake clock."""

import csv
import json
import os
from contextlib import asynccontextmanager
from decimal import Decimal
from pathlib import Path

import anyio
import jsonschema
import pytest

from labgate.runtime.runs.manager import StartRequest
from labgate.sdk import Driver, Fault, Line, Nameplate, NoReading, NoReply, Sensor
from labgate.store.records import KeyValue, Sample
from tests.core.rig import on_fake_clock, running

SCHEMA = os.environ.get("LABGATE_TEST_ASM_PH")
"""It is not ours to ship."""


class Meter:
    """Each reply takes a while, and has the value of the moment when it was asked for."""

    def __init__(self):
        self.values, self.drift, self.asked = {"pH": Decimal("7.010"), "Temperature": Decimal("25.0")}, 0, 0

    def sensor(self, name, unit):
        async def read(link):
            self.asked += 1
            if self.drift and name == "pH":
                self.values[name] += self.drift
            value = self.values[name]
            await anyio.sleep(0.2)
            if value is None:
                raise NoReply("no reply")
            return value

        return Sensor.of(unit, read)

    async def start(self, **properties):
        pairs = tuple(KeyValue(*each) for each in properties.items())
        request = StartRequest("Register Reading", pairs, "J", "T", (Sample(id='=S "1"'),))
        return await self.rig.send(self.rig.unit.start, request)

    async def result(self):
        """With its variables and its files, by their endings."""
        run, results = self.rig.runs.latest.value, self.rig.instrument.results
        await run.stored.wait()
        result = await results.get(run.start.id)
        files = {each.name.rpartition(".")[2]: (await results.read(each, 0, 10**6)).decode() for each in result.files}
        return result, {each.name: each.value for each in result.variables[2:]}, files


@asynccontextmanager
async def metering(**entry):
    meter = Meter()
    sensors = {"pH": meter.sensor("pH", "pH"), "Temperature": meter.sensor("Temperature", "degC")}
    async with running(Driver(name="meter", summary="", capabilities=sensors, line=Line()), **entry) as meter.rig:
        yield meter


@pytest.mark.parametrize("period", [0.1, 3600])
@on_fake_clock
async def test_values_are_read_after_the_start(period):
    async with metering(period=period) as meter:
        for turn in range(10):
            await anyio.sleep(0.07 * turn)
            meter.values = dict.fromkeys(meter.values, Decimal(turn))
            assert await meter.start() == "Good"
            result, values, _ = await meter.result()
            assert (values["pH"], values["Temperature"]) == (turn, turn) and result.total_runtime < 2


@on_fake_clock
async def test_the_csv_and_the_asm_document_keep_every_digit():
    async with metering() as meter:
        await meter.start()
        result, values, files = await meter.result()
    [row] = csv.DictReader(files["csv"].splitlines())
    assert (row["sample"], row["pH"], row["Temperature (degC)"]) == ('\'=S "1"', "7.010", "25.0")
    assert values["ASM"] == files["json"]
    [document] = json.loads(files["json"], parse_float=str)["pH monitoring aggregate document"][
        "pH monitoring document"
    ]
    [measured] = document["measurement aggregate document"]["measurement document"]
    assert measured["pH"] == {"value": "7.010", "unit": "pH"}
    assert measured["temperature"] == {"value": "25.0", "unit": "degC"}
    assert measured["sample document"]["sample identifier"] == '=S "1"'
    assert measured["measurement identifier"] == result.start.id


@pytest.mark.skipif(not SCHEMA, reason="set LABGATE_TEST_ASM_PH to Allotrope's ph-sensor.embed.schema.json")
@pytest.mark.parametrize("functions", ["", "ph"])
@on_fake_clock
async def test_the_asm_document_passes_the_schema(functions):
    schema = json.loads(Path(SCHEMA).read_text())
    async with metering() as meter:
        await meter.start(Functions=functions)
        _, _, files = await meter.result()
    validator = jsonschema.validators.validator_for(schema)(schema)
    validator.validate(json.loads(files["json"]))
    assert not validator.is_valid(json.loads(files["json"].replace('"unit": "pH"', '"unit": "mV"')))


@pytest.mark.parametrize(("value", "why"), [(NoReading(Fault.SENSOR), Fault.SENSOR.value), (None, "no communication")])
@on_fake_clock
async def test_a_value_that_is_not_good_is_left_out_and_named(value, why):
    async with metering(period=5) as meter:
        meter.values["Temperature"] = value
        await meter.start()
        result, values, files = await meter.result()
    assert (result.outcome, result.reason) == ("failed", f"Temperature is not Good ({why})")
    assert values == {"pH": Decimal("7.010")} and list(files) == ["csv"] and meter.asked < 30


@on_fake_clock
async def test_a_meter_whose_every_answer_is_slow_is_lost_when_it_stops_answering():
    async def ask(link):
        return Decimal(7) if is_on else await link.ask_patiently("GET", str, 8)

    async def identify(link):
        await ask(link)
        return Nameplate()

    meter, is_on = Meter(), True
    driver = Driver(name="slow", summary="", capabilities={"pH": Sensor.of("pH", ask)}, line=Line(), identify=identify)
    async with running(driver) as meter.rig:
        is_on = False
        await meter.start()
        with anyio.fail_after(20):
            result, _, _ = await meter.result()
        assert result.outcome == "failed" and not meter.rig.instrument.connection.health.online


@on_fake_clock
async def test_it_waits_until_a_value_is_steady_but_not_for_ever():
    async with metering() as meter:
        meter.drift = Decimal("0.01")
        await meter.start(Steady="pH within 0.02 for 10 s", Timeout="1 min")
        result, values, _ = await meter.result()
        assert (result.outcome, list(values)) == ("failed", ["Temperature"]) and 60 <= result.total_runtime < 64
        assert result.reason == "pH was not steady within 0.02 after 60 s"

        await meter.start(Steady="PH ±0.02 for 10 s")
        await anyio.sleep(20)
        meter.drift = 0
        result, values, _ = await meter.result()
        assert (result.outcome, values["pH"]) == ("completed", meter.values["pH"]) and 28 < result.total_runtime < 33

        await meter.start(Steady="Temperature within 0.1 K for 1 min")
        assert await meter.rig.send(meter.rig.unit.stop) == "Good"
        result, values, _ = await meter.result()
        assert (result.outcome, values) == ("stopped", {})


@on_fake_clock
async def test_a_property_that_cannot_be_meant_is_refused():
    async with metering() as meter:
        for properties in (
            {"Functions": "pH, Colour"},
            {"Steady": "0.02"},
            {"Steady": "yes"},
            {"Steady": "pH within 1 g"},
            {"Steady": "pH within 0.02 for 10 s", "Timeout": "5"},
        ):
            assert await meter.start(**properties) == "BadInvalidArgument", properties
