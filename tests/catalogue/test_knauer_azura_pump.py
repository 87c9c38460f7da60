"""The bytes are constructed: commands from the manual's table, and replies in the forms that flowchem takes."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import Garbled, OutOfRange, Refused
from labgate.sdk.testing import transcript

DRIVER = find_driver("knauer-azura-pump")


def talk(*exchanges):
    return transcript(DRIVER, [(f"{sent}\n\r".encode(), f"{said}\r".encode()) for sent, said in exchanges])


async def test_it_reads_and_claims_neither_a_measured_flow_nor_a_run_state():
    async with talk(("HEADTYPE?", "HEADTYPE:10"), ("FLOW?", "FLOW:1500"), ("PRESSURE?", "PRESSURE:123")) as pump:
        assert (await pump.identify()).manufacturer == "KNAUER"
        flow = await pump["Flow"].read()
        assert (flow.value, flow.setpoint, flow.on) == (None, Decimal("1.5"), None)
        assert await pump["Pressure"].read() == 123


async def test_a_pump_with_no_sensor_has_no_pressure():
    async with talk(("PRESSURE?", "ERROR:1"), ("IMOTOR?", "IMOTOR:12")) as pump:
        assert await pump["Pressure"].read() is None
        assert await pump["MotorCurrent"].read() == 12


async def test_it_writes_whole_microlitres_and_switches():
    async with talk(("FLOW:1500", "FLOW:OK"), ("ON", "ON:OK"), ("OFF", "OK")) as pump:
        await pump["Flow"].write_setpoint(Decimal("1.5"))
        await pump["Flow"].switch(True)
        await pump["Flow"].switch(False)
        assert pump["Flow"].resolution == Decimal("0.001")


@pytest.mark.parametrize(
    ("said", "error"),
    [("ERROR:2", OutOfRange), ("FLOW:ERROR:2,Parameter", OutOfRange), ("ERROR:1", Refused), ("FLOW:", Garbled)],
)
async def test_only_an_error_is_a_refusal(said, error):
    async with talk(("FLOW:20000", said)) as pump:
        with pytest.raises(error):
            await pump["Flow"].write_setpoint(Decimal(20))
