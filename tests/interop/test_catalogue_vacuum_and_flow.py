"""labmcp's Alicat and Pfeiffer were written by others, so they are an outside check of the profiles."""

import pytest

from tests.harness import BadStatus
from tests.interop.emulators import emulated

pytestmark = pytest.mark.interop
SCRIPT = "vacuum_and_flow_emulator.py"
MBAR, TORR, MICRON, HPA = "0", "1", "3", "4"


async def serve(lab, driver, link, **options):
    lab.mapping["instruments"]["it"] = {"driver": driver, "link": link, "options": options}
    return await lab.serve("it")


@pytest.mark.parametrize(("model", "unit"), [("TPG262", TORR), ("TPG362", HPA), ("TPG362", MICRON)])
async def test_pfeiffer_tpg_reads_mbar(lab, model, unit):
    with emulated(SCRIPT, model, unit) as link:
        gauges = await serve(lab, "pfeiffer-tpg", link)
        await gauges.functions.becomes("Pressure1/SensorValue", pytest.approx(8e-5, rel=0.1))
        await gauges.functions.becomes("Pressure2/SensorValue", pytest.approx(2.4e-2, rel=0.1))
        await gauges.lads.becomes("DeviceHealth", 0)


async def test_a_gauge_that_is_off_or_missing_is_bad(lab):
    with emulated(SCRIPT, "TPG366", MBAR) as link:
        gauges = await serve(lab, "pfeiffer-tpg", link, channels=6)
        await gauges.functions.becomes("Pressure2/SensorValue", pytest.approx(2.4e-2, rel=0.1))
        for off_or_missing in ("Pressure3", "Pressure6"):
            await gauges.functions.becomes(f"{off_or_missing}/SensorValue", status="BadSensorFailure")
        assert await gauges.lads.value("Model") == "TPG366"


@pytest.mark.parametrize(
    ("table", "unit", "sccm"), [("canonical", "slpm", 1000), ("legacy", "sccm", 1), ("none", "sccm", 1)]
)
async def test_alicat_controls_a_flow(lab, table, unit, sccm):
    with emulated(SCRIPT, "alicat", table, "controller") as link:
        device = await serve(lab, "alicat", link, unit=unit)
        flow = device.functions.at("MassFlow")
        await device.functions.becomes("Temperature/SensorValue", pytest.approx(21.9, abs=0.1))
        await device.functions.becomes("Pressure/SensorValue", pytest.approx(14.62, abs=0.1))
        target = await flow.node("TargetValue")
        await target.write_value(250 / sccm)
        await flow.call("ControlFunctionState/Start")
        await flow.becomes("CurrentValue", pytest.approx(250 / sccm, rel=0.01))
        with pytest.raises(BadStatus):  # It takes its full scale in place of this.
            await target.write_value(600 / sccm)
        await flow.becomes("TargetValue", 500 / sccm)
        await flow.call("ControlFunctionState/Stop")
        await flow.becomes("CurrentValue", pytest.approx(0, abs=2 / sccm))


async def test_alicat_reads_a_meter(lab):
    with emulated(SCRIPT, "alicat", "canonical", "meter") as link:
        meter = await serve(lab, "alicat", link, type="meter")
        await meter.functions.becomes("MassFlow/SensorValue", pytest.approx(0.9, abs=0.5))
        assert await meter.lads.value("SoftwareRevision") == "10v20.0-R24"
